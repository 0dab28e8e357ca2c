/* Text files as people save them: configuration, keys, passphrases and scripts. */
#pragma once

#include <sys/types.h>

#include "base/bytes.h"

#define TEXT_FILE_MAX ((size_t)16 << 20)

/* Gives the text as a string, which the caller frees: UTF-16 and UTF-32 become UTF-8, a byte-order
 * mark is dropped, CRLF and CR become LF, and no line ending or blank line is left at the end.
 * Other bytes pass unchanged. Fails with ERROR_MALFORMED if the bytes are no text. */
int text_file_decode(struct slice bytes, char **text, struct error *err);
/* The same for a file, or a pipe, of at most TEXT_FILE_MAX bytes. Errors name the path. */
int text_file_read(const char *path, char **text, struct error *err);

/* Makes a file with exactly this mode, durably; a failure leaves none. EEXIST if there is one. */
int text_file_create(const char *path, mode_t mode, struct slice text, struct error *err);

/* Return 0 to go on. */
typedef int text_field_fn(void *arg, const char *name, const char *value, struct error *err);
/* Visits each "NAME = VALUE" line. Blank lines and comments, which start with a # at the start of a
 * line or after a blank, are skipped; a value may stand in quotes. Errors name the line, and never
 * quote it, as it may hold a secret. */
int text_file_fields(const char *text, text_field_fn *visit, void *arg, struct error *err);
