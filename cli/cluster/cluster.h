/* What the commands about a whole cluster have in common. */
#pragma once

#include "cli/opened.h"
#include "node/config.h"

/* These work like opened_open() and opened_run(), but open no volume. They refuse a store that is
 * not a cluster. */
int cluster_open(const struct invocation *call, struct opened *opened, struct error *err);
int cluster_run(const struct invocation *call, opened_work_fn *work, struct error *err);

/* Adds the node that an operand NAME=HOST:PORT describes. */
int cluster_add_member(struct cluster_config *members, const char *operand, struct error *err);
