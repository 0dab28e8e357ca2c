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
};

/* `flags` are enum varve_open_flags; -t adds VARVE_READ_ONLY. The passphrase comes from the file,
 * or else from the terminal unless VARVE_ALLOW_LOCKED is set. */
int opened_open(const struct invocation *call, unsigned flags, struct opened *opened,
                struct error *err);
/* Makes the changes durable and lets the store go. `rc` is the outcome of the work so far: returns
 * it if it is a failure, and otherwise the outcome of closing. */
int opened_close(struct opened *opened, int rc, struct error *err);

typedef int opened_work_fn(const struct invocation *call, const struct opened *opened,
                           struct error *err);
/* Opens, runs `work`, and closes. */
int opened_run(const struct invocation *call, unsigned flags, opened_work_fn *work,
               struct error *err);

/* An operand as a path from the volume's root. The caller frees it. */
char *opened_path(const struct opened *opened, const char *operand);
