/* Operands that are paths in a store. In the shell one may name another open store, as NAME:PATH,
 * and its last name may be a glob. */
#pragma once

#include "cli/opened.h"

struct operand {
    const char *text; /* as the user would write it */
    struct varve *handle;
    int64_t view;
    char *path;
};

/* Resolves an operand to a store and a path, in the present. Release it with operand_free(). */
struct operand operand_of(const struct invocation *call, const struct opened *opened,
                          const char *text);
void operand_free(struct operand *operand);
/* Sets the operand's view to the commit that -t names. */
int operand_travel(const struct invocation *call, const struct opened *opened,
                   struct operand *operand, struct error *err);

typedef int operand_fn(const struct invocation *call, const struct operand *operand, void *arg,
                       struct error *err);
/* Visits the first `count` operands, or the working directory if that is 0, at the time that -t
 * names. Like the Unix tools it reports a failure and goes on; then it fails with no message. */
int operands_visit(const struct invocation *call, const struct opened *opened, int count,
                   operand_fn *visit, void *arg, struct error *err);
/* Opens the store with `flags`, and visits all the operands. */
int operands_run(const struct invocation *call, unsigned flags, operand_fn *visit, void *arg,
                 struct error *err);
/* Whether there are several operands, or one that may stand for several. */
bool operands_are_several(const struct invocation *call, int count);

/* Returns `mode` with the process's umask applied. */
uint32_t operands_masked(uint32_t mode);
