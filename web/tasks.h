/* Long operations. Each runs on a thread of its own and outlives its request, so that the page can
 * follow it, cancel it, and find it again after a reload. */
#pragma once

#include "web/exchange.h"

/* What a task works with. Only the task's own thread may use it. */
struct task_work {
    struct site *site;
    cJSON *arguments; /* the request's */
    struct loan loan; /* likewise */
    int64_t view;     /* likewise */
    cJSON *result;    /* an object to fill; it is shown when the task has ended */
};

typedef int work_fn(struct task_work *work, struct error *err);

struct tasks *tasks_new(void);
/* Cancels what still runs, and waits for it. */
void tasks_free(struct tasks *tasks);

/* Takes the exchange's arguments and loan, and answers it with the new task. `kind` is static. */
int tasks_start(struct exchange *exchange, const char *kind, work_fn *run, struct error *err);
/* A varve_progress_fn whose `arg` is the work. */
bool work_report(void *arg, const struct varve_progress *progress);
