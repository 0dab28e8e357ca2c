/* What the commands about a whole cluster have in common. */
#pragma once

#include "cli/opened.h"

/* opened_run() with no volume. Refuses a store that is not a cluster. */
int cluster_run(const struct invocation *call, opened_work_fn *work, struct error *err);
