/* The store that a command works on, opened as its shared options say. In the shell, a store that
 * is open already is used as it is, with its working directory. */
#pragma once

#include "cli/command.h"
#include "client/varve.h"

struct opened {
    struct varve *handle;
    int64_t view;          /* what -t names, or VARVE_PRESENT */
    const char *directory; /* where relative paths start */
    bool borrowed;         /* from the shell */
    bool changing;
};

/* Opens the call's store. `flags` are enum varve_open_flags, and -t adds VARVE_READ_ONLY. The
 * passphrase comes from its file, or else from the terminal unless VARVE_ALLOW_LOCKED is set. */
int opened_open(const struct invocation *call, unsigned flags, struct opened *opened,
                struct error *err);
/* Makes the changes durable and lets the store go. `code` is the outcome of the work so far:
 * returns it if it is a failure, and otherwise the outcome of closing. */
int opened_close(struct opened *opened, int code, struct error *err);

typedef int opened_work_fn(const struct invocation *call, const struct opened *opened,
                           struct error *err);
/* Opens, runs `work`, and closes. */
int opened_run(const struct invocation *call, unsigned flags, opened_work_fn *work,
               struct error *err);
/* Works like opened_run(), but -t only chooses the view to read from, and the store stays
 * writable. */
int opened_change_from_past(const struct invocation *call, unsigned flags, opened_work_fn *work,
                            struct error *err);

/* An operand as a path from the volume's root. The caller frees it. */
char *opened_path(const struct opened *opened, const char *operand);

/* Opens `store` with the key and the passphrase that the call gives, whatever the shell has open.
 */
int opened_connect(const struct invocation *call, const char *store, unsigned flags,
                   struct varve **handle, struct error *err);
/* Works like opened_connect(), with full options. The key file and the passphrase still come from
 * `call`. */
int opened_connect_with(const struct invocation *call, const char *store,
                        struct varve_options options, struct varve **handle, struct error *err);
/* Finds the commit that -t names in this store, or VARVE_PRESENT without -t. Warns if that moment
 * has been pruned. */
int opened_find_view(const struct invocation *call, struct varve *handle, int64_t *view,
                     struct error *err);
/* Returns the commit of a moment that was found, and warns if the moment has been pruned. */
int64_t opened_view_of(const struct varve_moment *moment);
/* Fills in the key file, and the timeout unless it is set, as the call gives them. */
int opened_options(const struct invocation *call, struct varve_options *options, struct error *err);
