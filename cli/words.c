#include "cli/words.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

#define BLANKS " \t\n"
#define WILDCARDS "*?["
#define OPERATORS "|;&<>"

struct splitter {
    struct words *words;
    struct buffer text;
    struct buffer glob;
    bool wild;
};

static void add(struct splitter *splitter, char c, bool quoted)
{
    bool wildcard = strchr(WILDCARDS, c) != NULL;
    if (quoted && (wildcard || c == '\\')) {
        buffer_put_u8(&splitter->glob, '\\');
    }
    buffer_put_u8(&splitter->glob, (uint8_t)c);
    buffer_put_u8(&splitter->text, (uint8_t)c);
    splitter->wild = splitter->wild || (wildcard && !quoted);
}

static void end_word(struct splitter *splitter)
{
    struct words *words = splitter->words;
    size_t count = words->count;
    *ARRAY_PUSH(words->globs, count) =
        splitter->wild ? slice_to_string(buffer_slice(&splitter->glob)) : NULL;
    *ARRAY_PUSH(words->texts, words->count) = slice_to_string(buffer_slice(&splitter->text));
    splitter->text.size = splitter->glob.size = 0;
    splitter->wild = false;
}

/* Moves `*line` past one word. */
static int read_word(struct splitter *splitter, const char **line, struct error *err)
{
    char *quote = &splitter->words->quote;
    const char *at = *line;
    int code = 0;
    for (; *at != '\0' && (*quote != 0 || strchr(BLANKS, *at) == NULL); at++) {
        bool escape =
            *at == '\\' && (*quote == 0 || (*quote == '"' && (at[1] == '"' || at[1] == '\\')));
        if (escape && at[1] == '\0') {
            code = error_set(err, EINVAL, "the line ends with a backslash");
        } else if (escape) {
            add(splitter, *++at, true);
        } else if (*at == *quote) {
            *quote = 0;
        } else if (*quote == 0 && (*at == '"' || *at == '\'')) {
            *quote = *at;
        } else if (*quote == 0 && strchr(OPERATORS, *at) != NULL) {
            /* Refuse the operators of sh. If they were taken as names, "rm a; ls b" would remove b
             * too. */
            code =
                error_set(err, EINVAL, "'%c' does nothing in this shell; quote it in a name", *at);
        } else {
            add(splitter, *at, *quote != 0);
        }
    }
    end_word(splitter);
    *line = at;
    return *quote != 0 ? error_set(err, EINVAL, "the quote %c is not closed", *quote) : code;
}

int words_split(const char *line, struct words *words, struct error *err)
{
    *words = (struct words){0};
    struct splitter splitter = {.words = words};
    int code = 0;
    line += strspn(line, BLANKS);
    while (code == 0 && *line != '\0' && *line != '#') {
        code = read_word(&splitter, &line, err);
        words->in_word = *line == '\0';
        line += strspn(line, BLANKS);
    }
    buffer_free(&splitter.text);
    buffer_free(&splitter.glob);
    return code;
}

void words_free(struct words *words)
{
    for (size_t i = 0; i < words->count; i++) {
        free(words->texts[i]);
        free(words->globs[i]);
    }
    free(words->texts);
    free(words->globs);
}

const char *words_glob_of(const struct words *words, const char *text)
{
    for (size_t i = 0; i < words->count; i++) {
        if (words->texts[i] == text) {
            return words->globs[i];
        }
    }
    return NULL;
}

void words_quote(struct buffer *out, const char *text, char quote)
{
    const char *special = quote == 0 ? BLANKS WILDCARDS OPERATORS "\\\"'#" : "\\\"";
    for (; *text != '\0'; text++) {
        if (quote == '\'' && *text == '\'') {
            buffer_printf(out, "'\\''");
        } else {
            buffer_printf(out, "%s%c", quote != '\'' && strchr(special, *text) ? "\\" : "", *text);
        }
    }
}
