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

/* EINVAL for an open quote, a last backslash, or an operator of sh. `words` holds what was read
 * even then, and needs words_free(). */
int words_split(const char *line, struct words *words, struct error *err);
void words_free(struct words *words);

/* The glob of the word whose text is at this very address, or NULL. */
const char *words_glob_of(const struct words *words, const char *text);
/* Appends `text` so that it reads back as it is, within the open `quote` or with 0 outside. */
void words_quote(struct buffer *out, const char *text, char quote);
