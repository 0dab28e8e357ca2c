/* The tasks that copy, move, delete and restore a list of files and trees. Each stops at its first
 * failure, and commits what it has done by then. */
#include <string.h>

#include "base/memory.h"
#include "web/routes.h"
#include "web/tasks.h"
#include "web/values.h"

struct batch {
    struct task_work *work;
    struct varve *source;
    struct loan other; /* the volume that things go to, if that is another */
    struct varve *target;
    int64_t view; /* that a copy reads */
    struct varve_tree_options options;
    struct varve_progress before;  /* the items that are finished, and the totals */
    struct varve_progress current; /* including the item at hand */
};

/* `to` is NULL if the item has none. */
typedef int step_fn(struct batch *batch, const char *path, const char *to, struct error *err);

static bool report(void *arg, const struct varve_progress *progress)
{
    struct batch *batch = arg;
    batch->current = batch->before;
    batch->current.items += progress->items;
    batch->current.bytes += progress->bytes;
    batch->current.path = progress->path;
    return work_report(batch->work, &batch->current);
}

static bool report_nothing(void *arg, const struct varve_progress *progress)
{
    const struct batch *batch = arg;
    return work_report(batch->work, &(struct varve_progress){.path = progress->path});
}

static int read_item(const cJSON *item, bool needs_to, struct buffer *path, struct buffer *to,
                     struct error *err)
{
    int code = value_get_text(item, "path", path, err);
    return code == 0 && (needs_to || json_get(item, "to") != NULL)
               ? value_get_text(item, "to", to, err)
               : code;
}

static int for_each_item(struct batch *batch, step_fn *step, struct error *err)
{
    const cJSON *item = json_get(batch->work->arguments, "items")->child;
    int code = 0;
    for (; code == 0 && item != NULL; item = item->next) {
        struct buffer path = {0}, to = {0};
        code = read_item(item, false, &path, &to, err);
        struct varve_progress progress = {.path = (const char *)path.data};
        if (code == 0 && !report(batch, &progress)) {
            code = error_on(err, ECANCELED, progress.path);
        }
        code = code != 0 ? code : step(batch, progress.path, (const char *)to.data, err);
        buffer_free(&path);
        buffer_free(&to);
    }
    return code;
}

/* Counts the current item as finished, even if its step reported no progress. */
static int finish_item(struct batch *batch, int code)
{
    batch->before.items = MAX(batch->current.items, batch->before.items + 1);
    batch->before.bytes = batch->current.bytes;
    return code;
}

/* Adds an item's size to the totals, so that progress can be shown as a fraction. */
static int measure(struct batch *batch, const char *path, const char *to, struct error *err)
{
    (void)to;
    struct varve_tree_options options = batch->options;
    options.progress = report_nothing;
    struct varve_usage usage = {0};
    int code = varve_measure(batch->source, batch->view, path, &options, &usage, err);
    batch->before.total_items += usage.files + usage.directories;
    batch->before.total_bytes += usage.size;
    return code;
}

static int copy_item(struct batch *batch, const char *path, const char *to, struct error *err)
{
    return finish_item(batch, varve_copy(batch->source, batch->view, path, batch->target, to,
                                         &batch->options, err));
}

static int delete_item(struct batch *batch, const char *path, const char *to, struct error *err)
{
    (void)to;
    return finish_item(batch, varve_remove(batch->source, path, &batch->options, err));
}

static int rename_item(struct batch *batch, const char *path, const char *to, struct error *err)
{
    return finish_item(
        batch, varve_rename(batch->source, path, to, batch->options.flags & VARVE_REPLACE, err));
}

static int restore_item(struct batch *batch, const char *path, const char *to, struct error *err)
{
    return finish_item(batch, varve_restore(batch->source, batch->work->view, path, to, NULL, err));
}

static int batch_open(struct batch *batch, struct task_work *work, struct error *err)
{
    bool replace = json_get_flag(work->arguments, "replace");
    *batch = (struct batch){
        .work = work,
        .source = work->loan.handle,
        .target = work->loan.handle,
        .options.flags = VARVE_RECURSIVE | VARVE_NO_FOLLOW | (replace ? VARVE_REPLACE : 0),
        .options.progress = report,
        .options.arg = batch,
    };
    if (json_get(work->arguments, "to_volume") == NULL) {
        return 0;
    }
    struct buffer id = {0};
    int code = value_get_text(work->arguments, "to_volume", &id, err);
    code = code != 0
               ? code
               : pool_borrow(work->site->pool, (const char *)id.data, NULL, &batch->other, err);
    batch->target = batch->other.handle;
    buffer_free(&id);
    return code;
}

/* Commits the loan's changes. A failure to commit replaces a cancellation as the outcome, because
 * "cancelled" tells the user that the finished items were kept. */
static int commit(const struct loan *loan, int code, int64_t *time, struct error *err)
{
    struct error failure;
    if (loan->handle != NULL && loan_commit(loan, time, &failure) != 0 &&
        (code == 0 || code == ECANCELED)) {
        *err = failure;
        return failure.code;
    }
    return code;
}

static int batch_close(struct batch *batch, int code, struct error *err)
{
    int64_t time = 0;
    report(batch, &(struct varve_progress){0});
    code = commit(&batch->other, code, &time, err);
    loan_return(&batch->other);
    code = commit(&batch->work->loan, code, &time, err);
    value_add_time(batch->work->result, "view", batch->work->view);
    value_add_time(batch->work->result, "time", time);
    return code;
}

static int copy_all(struct batch *batch, struct error *err)
{
    int code = for_each_item(batch, measure, err);
    return code != 0 ? code : for_each_item(batch, copy_item, err);
}

static int count_and_run(struct batch *batch, step_fn *step, struct error *err)
{
    batch->before = (struct varve_progress){
        .total_items = cJSON_GetArraySize(json_get(batch->work->arguments, "items"))};
    return for_each_item(batch, step, err);
}

static int run_copy(struct task_work *work, struct error *err)
{
    struct batch batch;
    int code = batch_open(&batch, work, err);
    /* A copy of the present shares its chunks without reading them. */
    batch.view = json_get(work->arguments, "time") != NULL ? work->view : VARVE_PRESENT;
    return batch_close(&batch, code != 0 ? code : copy_all(&batch, err), err);
}

/* Between volumes, nothing is deleted until every copy is durable. */
static int run_move(struct task_work *work, struct error *err)
{
    struct batch batch;
    int code = batch_open(&batch, work, err);
    if (code == 0 && batch.target == batch.source) {
        code = count_and_run(&batch, rename_item, err);
    } else if (code == 0) {
        int64_t time;
        code = commit(&batch.other, copy_all(&batch, err), &time, err);
        batch.before = (struct varve_progress){.total_items = batch.before.total_items};
        code = code != 0 ? code : for_each_item(&batch, delete_item, err);
    }
    return batch_close(&batch, code, err);
}

static int run_delete(struct task_work *work, struct error *err)
{
    struct batch batch;
    int code = batch_open(&batch, work, err);
    code = code != 0 ? code : for_each_item(&batch, measure, err);
    batch.before.total_bytes = 0;
    return batch_close(&batch, code != 0 ? code : for_each_item(&batch, delete_item, err), err);
}

static int run_restore(struct task_work *work, struct error *err)
{
    struct batch batch;
    int code = batch_open(&batch, work, err);
    return batch_close(&batch, code != 0 ? code : count_and_run(&batch, restore_item, err), err);
}

static int start(struct exchange *exchange, const char *kind, work_fn *run, bool needs_to,
                 struct error *err)
{
    const cJSON *items = json_get(exchange->arguments, "items");
    if (items == NULL || !cJSON_IsArray(items)) {
        return error_set(err, EINVAL, "'items' must be an array");
    }
    int code = 0;
    for (const cJSON *item = items->child; code == 0 && item != NULL; item = item->next) {
        struct buffer path = {0}, to = {0};
        code = read_item(item, needs_to, &path, &to, err);
        buffer_free(&path);
        buffer_free(&to);
    }
    return code != 0 ? code : tasks_start(exchange, kind, run, err);
}

int api_copy(struct exchange *exchange, struct error *err)
{
    return start(exchange, "copy", run_copy, true, err);
}

int api_move(struct exchange *exchange, struct error *err)
{
    return start(exchange, "move", run_move, true, err);
}

int api_delete(struct exchange *exchange, struct error *err)
{
    return start(exchange, "delete", run_delete, false, err);
}

int api_restore(struct exchange *exchange, struct error *err)
{
    if (json_get(exchange->arguments, "time") == NULL) {
        return error_set(err, EINVAL, "'time' must say which moment to restore");
    }
    return start(exchange, "restore", run_restore, false, err);
}
