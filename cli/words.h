/* Splits a line of the shell into words: at blanks, with '...', "..." and backslashes as in sh, and
 * up to a # that starts a word. Nothing is substituted. */
#pragma once

#include "base/bytes.h"

struct words {
    char **texts;
    char **globs; /* for fnmatch(), of each word that has a wildcard outside quotes; else NULL */
    size_t count;
    /* How the line ends, for completion. */
    bool in_word;
    char quote; /* that is still open, or 0 */
};

/* Splits a line. Fails with EINVAL for an open quote, a backslash at the end, or an operator of sh.
 * Even then `words` holds what was read, and needs words_free(). */
int words_split(const char *line, struct words *words, struct error *err);
void words_free(struct words *words);

/* Returns the glob of a word, or NULL. The word is identified by the address of its text, not by
 * its content. */
const char *words_glob_of(const struct words *words, const char *text);
/* Appends `text` so that it reads back as it is, within the open `quote` or with 0 outside. */
void words_quote(struct buffer *out, const char *text, char quote);
