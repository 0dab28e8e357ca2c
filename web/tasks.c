#include "web/tasks.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <utlist.h>

#include "base/loop.h"
#include "base/memory.h"
#include "web/routes.h"
#include "web/values.h"

#define RUNNING_MAX 8
#define ENDED_MAX 32

struct task {
    struct task_work work;
    uint64_t id;
    const char *kind;
    work_fn *run;
    pthread_t thread;

    /* Guarded by the mutex. */
    struct varve_progress progress;
    char path[512];
    bool cancelled;
    bool ended;
    struct error failure;
    struct task *next;
};

struct tasks {
    pthread_mutex_t mutex;
    struct task *all; /* oldest first */
    uint64_t last_id;
};

struct tasks *tasks_new(void)
{
    struct tasks *tasks = NEW(struct tasks);
    pthread_mutex_init(&tasks->mutex, NULL);
    return tasks;
}

static void task_free(struct task *task)
{
    pthread_join(task->thread, NULL);
    cJSON_Delete(task->work.result);
    free(task);
}

void tasks_free(struct tasks *tasks)
{
    struct task *task, *next;
    pthread_mutex_lock(&tasks->mutex);
    LL_FOREACH(tasks->all, task) {
        task->cancelled = true;
    }
    pthread_mutex_unlock(&tasks->mutex);
    LL_FOREACH_SAFE(tasks->all, task, next) {
        task_free(task);
    }
    pthread_mutex_destroy(&tasks->mutex);
    free(tasks);
}

static void *run_task(void *arg)
{
    struct task *task = arg;
    struct tasks *tasks = task->work.site->tasks;
    struct error failure = {0};
    failure.code = task->run(&task->work, &failure);
    loan_return(&task->work.loan);
    cJSON_Delete(task->work.arguments);

    pthread_mutex_lock(&tasks->mutex);
    task->failure = failure;
    task->ended = true;
    pthread_mutex_unlock(&tasks->mutex);
    return NULL;
}

bool work_report(void *arg, const struct varve_progress *progress)
{
    struct task *task = CONTAINER_OF(arg, struct task, work);
    struct tasks *tasks = task->work.site->tasks;
    pthread_mutex_lock(&tasks->mutex);
    task->progress = *progress;
    snprintf(task->path, sizeof task->path, "%s", progress->path != NULL ? progress->path : "");
    bool wanted = !task->cancelled;
    pthread_mutex_unlock(&tasks->mutex);
    return wanted;
}

static const char *state_of(const struct task *task)
{
    if (!task->ended) {
        return "running";
    }
    int code = task->failure.code;
    return code == 0 ? "done" : code == ECANCELED ? "cancelled" : "failed";
}

static void describe(const struct task *task, cJSON *json)
{
    json_add_integer(json, "id", task->id);
    cJSON_AddStringToObject(json, "kind", task->kind);
    cJSON_AddStringToObject(json, "state", state_of(task));
    json_add_integer(json, "items", task->progress.items);
    json_add_integer(json, "bytes", task->progress.bytes);
    json_add_integer(json, "total_items", task->progress.total_items);
    json_add_integer(json, "total_bytes", task->progress.total_bytes);
    value_add_text(json, "path", task->path);
    if (task->ended) {
        cJSON_AddItemToObject(json, "result", cJSON_Duplicate(task->work.result, true));
    }
    if (task->ended && task->failure.code != 0) {
        value_add_error(json, &task->failure);
    }
}

static size_t count_tasks(const struct tasks *tasks, bool ended)
{
    size_t count = 0;
    for (const struct task *task = tasks->all; task != NULL; task = task->next) {
        count += task->ended == ended;
    }
    return count;
}

static void forget_oldest(struct tasks *tasks)
{
    size_t ended = count_tasks(tasks, true);
    for (struct task **link = &tasks->all; *link != NULL && ended > ENDED_MAX;) {
        struct task *task = *link;
        if (task->ended) {
            *link = task->next;
            task_free(task);
            ended--;
        } else {
            link = &task->next;
        }
    }
}

int tasks_start(struct exchange *exchange, const char *kind, work_fn *run, struct error *err)
{
    struct tasks *tasks = exchange->site->tasks;
    pthread_mutex_lock(&tasks->mutex);
    if (count_tasks(tasks, false) >= RUNNING_MAX) {
        pthread_mutex_unlock(&tasks->mutex);
        return error_set(err, EMFILE, "%d tasks are running already; wait for one, or cancel it",
                         RUNNING_MAX);
    }
    forget_oldest(tasks);
    struct task *task = NEW(struct task);
    task->work = (struct task_work){exchange->site, exchange->arguments, exchange->loan,
                                    exchange->view, cJSON_CreateObject()};
    exchange->arguments = NULL;
    exchange->loan = (struct loan){0};
    task->id = ++tasks->last_id;
    task->kind = kind;
    task->run = run;
    LL_APPEND(tasks->all, task);
    describe(task, exchange->result);
    loop_start_thread(&task->thread, "task", run_task, task);
    pthread_mutex_unlock(&tasks->mutex);
    exchange->status = MHD_HTTP_ACCEPTED;
    return 0;
}

/* Runs with the mutex held. */
static int find_named(struct exchange *exchange, struct task **task, struct error *err)
{
    uint64_t id = 0;
    int code = exchange_count(exchange, "id", INT64_MAX, &id, err);
    LL_SEARCH_SCALAR(exchange->site->tasks->all, *task, id, id);
    return code == 0 && *task == NULL ? error_set(err, ENOENT, "there is no task %" PRIu64, id)
                                      : code;
}

static int visit_named(struct exchange *exchange, bool cancel, struct error *err)
{
    struct tasks *tasks = exchange->site->tasks;
    struct task *task;
    pthread_mutex_lock(&tasks->mutex);
    int code = find_named(exchange, &task, err);
    if (code == 0) {
        task->cancelled |= cancel;
        describe(task, exchange->result);
    }
    pthread_mutex_unlock(&tasks->mutex);
    return code;
}

int api_task(struct exchange *exchange, struct error *err)
{
    return visit_named(exchange, false, err);
}

int api_cancel(struct exchange *exchange, struct error *err)
{
    return visit_named(exchange, true, err);
}

int api_tasks(struct exchange *exchange, struct error *err)
{
    (void)err;
    struct tasks *tasks = exchange->site->tasks;
    cJSON *list = cJSON_AddArrayToObject(exchange->result, "tasks");
    pthread_mutex_lock(&tasks->mutex);
    for (const struct task *task = tasks->all; task != NULL; task = task->next) {
        describe(task, value_append(list));
    }
    pthread_mutex_unlock(&tasks->mutex);
    return 0;
}
