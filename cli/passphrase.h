/* Passphrases, from a file or from the terminal. Release each with passphrase_free(). */
#pragma once

#include "base/error.h"

/* The one line that `file` holds. If `file` is NULL, asks for the passphrase of `store`, and fails
 * with ERROR_LOCKED if standard input is no terminal. */
int passphrase_read(const char *file, const char *store, char **passphrase, struct error *err);
/* The same for a new one, which is asked for twice. `option` is the one that names the file. */
int passphrase_choose(const char *file, const char *option, char **passphrase, struct error *err);
/* Adds to the message of a wrong passphrase why one that looks right may not be. */
void passphrase_explain_refusal(const char *passphrase, struct error *err);
/* Wipes it. Accepts NULL. */
void passphrase_free(char *passphrase);
