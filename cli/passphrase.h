/* Passphrases, from a file or from the terminal. Release each with passphrase_free(). */
#pragma once

#include "base/error.h"

/* Reads the passphrase from the one line of `file`. If `file` is NULL it prompts for that of
 * `store`, and fails with ERROR_LOCKED if standard input is not a terminal. */
int passphrase_read(const char *file, const char *store, char **passphrase, struct error *err);
/* Reads a new passphrase in the same way, but prompts twice. `option` is the option that names the
 * file. */
int passphrase_choose(const char *file, const char *option, char **passphrase, struct error *err);
/* Extends the error for a wrong passphrase with the reasons why one that looks right can be
 * refused. */
void passphrase_explain_refusal(const char *passphrase, struct error *err);
/* Wipes and frees a passphrase. Accepts NULL. */
void passphrase_free(char *passphrase);
