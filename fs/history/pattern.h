/* Patterns for names: a substring, a glob or a regular expression. Used by one thread at a time.
 *
 * Names and patterns are read as UTF-8, in which any other byte counts as one character that equals
 * only itself. */
#pragma once

#include "base/bytes.h"

#define PATTERN_MAX 4096

enum pattern_flags {
    PATTERN_IGNORE_CASE = 1 << 0,
    PATTERN_REGEX = 1 << 1,
};

struct pattern;

/* Without PATTERN_REGEX, text that holds `*`, `?` or `[...]` is a glob, and other text a substring.
 * EINVAL for a bad one. */
int pattern_new(struct slice text, unsigned flags, struct pattern **pattern, struct error *err);
void pattern_free(struct pattern *pattern);
/* EINVAL if it takes too many steps to tell. */
int pattern_match(struct pattern *pattern, struct slice name, bool *matched, struct error *err);
