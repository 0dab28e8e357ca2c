/* Every pattern but a plain substring becomes one PCRE2 expression in UTF mode. A byte that is not
 * UTF-8 is replaced, in patterns and names alike, by a code point of its own from a private plane.
 */
#include "fs/history/pattern.h"

#define PCRE2_CODE_UNIT_WIDTH 8

#include <ctype.h>
#include <pcre2.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "base/text.h"

#define MATCH_STEPS_MAX 1000000
#define MATCH_HEAP_KIB 4096
#define JIT_STACK_MAX MIB

struct pattern {
    struct buffer literal; /* used if there is no `code` */
    pcre2_code *code;
    pcre2_match_data *match;
    pcre2_match_context *limits;
    pcre2_jit_stack *stack;
    struct buffer subject;
};

/* Valid UTF-8: `bytes` themselves, or a copy in `scratch`. */
static struct slice as_utf8(struct slice bytes, struct buffer *scratch)
{
    uint8_t seen = 0;
    for (size_t i = 0; i < bytes.size; i++) {
        seen |= bytes.data[i];
    }
    if (seen < 0x80) {
        return bytes;
    }
    scratch->size = 0;
    for (size_t i = 0; i < bytes.size;) {
        size_t length = text_utf8_length(slice_of(bytes.data + i, bytes.size - i));
        uint8_t byte = bytes.data[i];
        const uint8_t stand_in[] = {0xf4, 0x8f, 0xb8 | byte >> 6, 0x80 | (byte & 0x3f)};
        buffer_append(scratch, length > 0 ? bytes.data + i : stand_in,
                      length > 0 ? length : sizeof stand_in);
        i += MAX(length, 1);
    }
    return buffer_slice(scratch);
}

static void put_literal(struct buffer *out, char c)
{
    bool special = isascii(c) && !isalnum(c);
    buffer_printf(out, "%s%c", special ? "\\" : "", c);
}

/* The length of a named class, such as [:digit:], at `at`; or 0. */
static size_t named_class_length(const char *at)
{
    if (at[0] != '[' || at[1] != ':') {
        return 0;
    }
    size_t letters = strspn(at + 2, "abcdefghijklmnopqrstuvwxyz");
    return strncmp(at + 2 + letters, ":]", 2) == 0 ? letters + 4 : 0;
}

/* Translates the class that starts at `at`, and returns what follows it; NULL if it has no end. */
static const char *put_class(struct buffer *out, const char *at)
{
    size_t size_before = out->size;
    bool negated = at[1] == '!' || at[1] == '^';
    const char *first = at + (negated ? 2 : 1);
    buffer_printf(out, "[%s", negated ? "^" : "");
    for (at = first; *at != '\0' && (*at != ']' || at == first); at++) {
        size_t named = named_class_length(at);
        if (named > 0 || *at == '-') {
            buffer_append(out, at, MAX(named, 1));
            at += MAX(named, 1) - 1;
        } else {
            at += at[0] == '\\' && at[1] != '\0';
            put_literal(out, *at);
        }
    }
    buffer_printf(out, "]");
    out->size = *at == ']' ? out->size : size_before;
    return *at == ']' ? at + 1 : NULL;
}

/* Returns whether `glob` has any wildcard. Each stretch between stars is matched at its first
 * chance and never again, which is enough, and keeps the time linear in the number of stars. */
static bool put_glob(struct buffer *out, const char *glob)
{
    bool wild = false;
    buffer_printf(out, "(?s)\\A(?>");
    for (const char *at = glob, *after; *at != '\0';) {
        if (*at == '*' || *at == '?') {
            buffer_printf(out, "%s", *at == '*' ? ")(?>.*?" : ".");
            wild = true;
            at++;
        } else if (*at == '[' && (after = put_class(out, at)) != NULL) {
            wild = true;
            at = after;
        } else {
            at += at[0] == '\\' && at[1] != '\0';
            put_literal(out, *at++);
        }
    }
    buffer_printf(out, "\\z)");
    return wild;
}

static int fail_with(int code, const char *what, struct error *err)
{
    PCRE2_UCHAR cause[160];
    pcre2_get_error_message(code, cause, sizeof cause);
    return error_set(err, EINVAL, "%s: %s", what, (const char *)cause);
}

static int compile(struct pattern *pattern, struct slice expression, uint32_t options,
                   struct error *err)
{
    int code;
    PCRE2_SIZE offset;
    pattern->code = pcre2_compile(expression.size > 0 ? expression.data : (PCRE2_SPTR) "",
                                  expression.size, options | PCRE2_UTF, &code, &offset, NULL);
    if (pattern->code == NULL) {
        return fail_with(code, "bad pattern", err);
    }
    pattern->match = pcre2_match_data_create(1, NULL);
    pattern->limits = pcre2_match_context_create(NULL);
    if (pattern->match == NULL || pattern->limits == NULL) {
        return error_on(err, ENOMEM, "pattern");
    }
    pcre2_set_match_limit(pattern->limits, MATCH_STEPS_MAX);
    pcre2_set_heap_limit(pattern->limits, MATCH_HEAP_KIB);
    /* Where the system forbids generated code, the interpreter gives the same answers. */
    if (pcre2_jit_compile(pattern->code, PCRE2_JIT_COMPLETE) == 0) {
        pattern->stack = pcre2_jit_stack_create(32 * KIB, JIT_STACK_MAX, NULL);
        pcre2_jit_stack_assign(pattern->limits, NULL, pattern->stack);
    }
    return 0;
}

int pattern_new(struct slice text, unsigned flags, struct pattern **out, struct error *err)
{
    if (text.size > PATTERN_MAX || (text.size > 0 && memchr(text.data, '\0', text.size) != NULL)) {
        return error_set(err, EINVAL, "a pattern has at most %d bytes, and no NUL", PATTERN_MAX);
    }
    struct pattern *pattern = NEW(struct pattern);
    char *utf8 = slice_to_string(as_utf8(text, &pattern->subject));
    const uint32_t syntax = PCRE2_UCP | PCRE2_NEVER_BACKSLASH_C;
    uint32_t casing = (flags & PATTERN_IGNORE_CASE) ? PCRE2_CASELESS : 0;
    struct buffer glob = {0};
    int code = 0;
    if (flags & PATTERN_REGEX) {
        code = compile(pattern, slice_of_string(utf8), casing | syntax, err);
    } else if (put_glob(&glob, utf8)) {
        code = compile(pattern, buffer_slice(&glob), casing | syntax, err);
    } else if (casing != 0) {
        code = compile(pattern, slice_of_string(utf8), casing | PCRE2_LITERAL, err);
    } else {
        buffer_append(&pattern->literal, text.data, text.size);
    }
    buffer_free(&glob);
    free(utf8);
    if (code != 0) {
        pattern_free(pattern);
        return code;
    }
    *out = pattern;
    return 0;
}

void pattern_free(struct pattern *pattern)
{
    pcre2_jit_stack_free(pattern->stack);
    pcre2_match_context_free(pattern->limits);
    pcre2_match_data_free(pattern->match);
    pcre2_code_free(pattern->code);
    buffer_free(&pattern->literal);
    buffer_free(&pattern->subject);
    free(pattern);
}

int pattern_match(struct pattern *pattern, struct slice name, bool *matched, struct error *err)
{
    if (pattern->code == NULL) {
        const struct buffer *literal = &pattern->literal;
        *matched = literal->size == 0 ||
                   memmem(name.data, name.size, literal->data, literal->size) != NULL;
        return 0;
    }
    struct slice subject = as_utf8(name, &pattern->subject);
    int outcome = pcre2_match(pattern->code, subject.data, subject.size, 0, PCRE2_NO_UTF_CHECK,
                              pattern->match, pattern->limits);
    *matched = outcome >= 0;
    return outcome >= PCRE2_ERROR_NOMATCH ? 0 : fail_with(outcome, "the pattern is too slow", err);
}
