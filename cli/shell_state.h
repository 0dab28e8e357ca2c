/* The state of `varve shell`: its open stores, and the line that it is running. */
#pragma once

#include "cli/opened.h"
#include "cli/words.h"

struct shell_store {
    char *alias; /* what stands before the colon in ALIAS:PATH */
    char *key_file;
    char *directory; /* absolute */
    struct varve *handle;
    struct shell_store *next;
};

struct shell {
    const struct invocation *start; /* the command line of the shell itself */
    struct shell_store *stores;
    struct shell_store *current; /* or NULL */
    bool start_pending;          /* the store of `start` did not exist, and may be created yet */
    const struct words *line;
    bool ended;
    int status; /* to exit with */
};

/* Opens `spelling` and makes it the current store. `alias` may be NULL. */
int shell_open(struct shell *shell, const struct invocation *call, const char *spelling,
               const char *alias, struct error *err);
int shell_close(struct shell *shell, struct shell_store *store, struct error *err);

/* These find an open store by its alias, or by its name as -s spells it. They return NULL if there
 * is none. */
struct shell_store *shell_by_alias(const struct shell *shell, const char *alias);
struct shell_store *shell_by_spelling(const struct shell *shell, const char *spelling);
/* If `*path` is ALIAS:PATH for an open store, returns that store and moves `*path` past the colon.
 * Otherwise returns NULL. */
struct shell_store *shell_by_prefix(const struct shell *shell, const char **path);

/* The current store. Fails if there is none. */
int shell_current(struct shell *shell, struct shell_store **store, struct error *err);
/* Lends the call one of the shell's open stores: fills in `opened` and sets `borrowed`. Does
 * nothing if the call names a store that is not open. */
int shell_lend(const struct invocation *call, struct opened *opened, struct error *err);
