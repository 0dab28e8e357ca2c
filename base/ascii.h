/* Letters and case in ASCII, for keywords, units and protocols.
 *
 * Use these in place of strcasecmp() and <ctype.h>, which follow the locale of the shell or of the
 * program that links libvarve. In a Turkish locale, "I" is not the capital of "i". */
#pragma once

#include <stdbool.h>
#include <stddef.h>

bool ascii_is_letter(char c);
char ascii_lower(char c);
/* Whether the first `length` bytes, or all of two shorter strings, differ at most in case. */
bool ascii_same_n(const char *a, const char *b, size_t length);
/* Whether two strings differ at most in case. */
bool ascii_same(const char *a, const char *b);
/* Whether `text` starts with `prefix`, in any case. */
bool ascii_starts_with(const char *text, const char *prefix);
