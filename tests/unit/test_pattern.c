/* Patterns for names. */
#include <fnmatch.h>
#include <string.h>

#include "base/memory.h"
#include "fs/history/pattern.h"
#include "tests/support/unit.h"

static bool matches(const char *text, unsigned flags, const char *name)
{
    struct error err;
    struct pattern *pattern = NULL;
    bool matched = false;
    assert_ok(pattern_new(slice_of_string(text), flags, &pattern, &err), err);
    assert_ok(pattern_match(pattern, slice_of_string(name), &matched, &err), err);
    pattern_free(pattern);
    return matched;
}

/* Each kind of pattern gives the answer that its user expects, in any script and on any bytes. */
static void known_answers(void **state)
{
    (void)state;
    const unsigned fold = PATTERN_IGNORE_CASE, regex = PATTERN_REGEX;
    const struct {
        const char *pattern;
        const char *name;
        unsigned flags;
        bool matches;
    } cases[] = {
        {"", "any", 0, true},
        {"", "any", fold, true},
        {"a.c", "abc", fold, false},
        {"[x", "a[x", 0, true},
        {"ÜBER", "xüberx", 0, false},
        {"ÜBER", "xüberx", fold, true},
        {"οδος", "ΟΔΟΣ", fold, true},
        {"*.c", "main.cc", 0, false},
        {"*.c", "new\nline.c", 0, true},
        {"*.c", "x.c\n", 0, false},
        {"?.c", "é.c", 0, true},
        {"[α-ω]*", "Λ", fold, true},
        {"[[:digit:]x]", "7", 0, true},
        {"[!a]", "a", 0, false},
        {"[]]", "]", 0, true},
        {"\\**", "*x", 0, true},
        {"caf?.txt", "caf\xe9.txt", 0, true},
        {"CAF\xe9", "caf\xe9", fold, true},
        {"caf\xe8", "caf\xe9", fold, false},
        {"^\\w+$", "naïve", regex, true},
        {"^a.c$",
         "A\xff"
         "C",
         regex | fold, true},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        if (matches(cases[i].pattern, cases[i].flags, cases[i].name) != cases[i].matches) {
            fail_msg("'%s' against '%s'", cases[i].pattern, cases[i].name);
        }
    }
}

/* Globs mean what they mean to the C library. */
static void globs_agree_with_fnmatch(void **state)
{
    (void)state;
    static const char *const parts[] = {"a", "b", ".", "*", "*", "?", "[ab]", "[!a]", "[a-c]"};
    struct rng rng = rng_from_environment();
    for (int round = 0; round < 3000; round++) {
        struct buffer glob = {0};
        char name[8] = "";
        uint64_t more = rng_below(&rng, 6);
        do {
            buffer_printf(&glob, "%s", parts[rng_below(&rng, COUNT_OF(parts))]);
        } while (more-- > 0);
        for (uint64_t i = 1 + rng_below(&rng, sizeof name - 1); i-- > 0;) {
            name[i] = "ab.c"[rng_below(&rng, 4)];
        }
        const char *text = (const char *)glob.data;
        bool expected =
            strpbrk(text, "*?[") != NULL ? fnmatch(text, name, 0) == 0 : strstr(name, text) != NULL;
        if (matches(text, 0, name) != expected) {
            fail_msg("'%s' against '%s'", text, name);
        }
        buffer_free(&glob);
    }
}

/* A glob never takes long, and an expression that would is refused. */
static void slow_patterns_end(void **state)
{
    (void)state;
    char name[201] = "";
    memset(name, 'a', sizeof name - 1);
    name[sizeof name - 2] = 'b';
    assert_false(matches("*a*a*a*a*a*a*a*a*a*a*a*a*[cd]", 0, name));

    struct pattern *pattern = NULL;
    struct error err;
    bool matched;
    assert_ok(pattern_new(slice_of_string("^(a+)+$"), PATTERN_REGEX, &pattern, &err), err);
    assert_int_equal(pattern_match(pattern, slice_of_string(name), &matched, &err), EINVAL);
    pattern_free(pattern);
    assert_int_equal(pattern_new(slice_of_string("("), PATTERN_REGEX, &pattern, &err), EINVAL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(known_answers),
        cmocka_unit_test(globs_agree_with_fnmatch),
        cmocka_unit_test(slow_patterns_end),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
