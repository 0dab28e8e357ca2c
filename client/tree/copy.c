/* Import, export and copy.
 *
 * Each file passes through two queues, in the order of the walk. It enters `started` once its copy
 * has been asked for; on leaving, its data and attributes are sent. It waits in `filled` for the
 * answers; on leaving, it gets its name. So the round trips of a few dozen files overlap. A
 * directory is made at once, and follows its entries through both queues to get its times last.
 *
 * After a failure or a cancellation, the files that were filled still get their names and the rest
 * are discarded. */
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <utlist.h>

#include "base/memory.h"
#include "client/path.h"
#include "client/tree/links.h"

#define QUEUE_LENGTH 48

struct queue {
    struct item *items;
    size_t count;
};

struct copy {
    const struct varve_tree_options *options;
    struct sink *sink;
    struct queue started;
    struct queue filled;
    struct links links;
    struct varve_progress progress;
};

static void push(struct queue *queue, struct item *item)
{
    item_ref(item);
    DL_APPEND(queue->items, item);
    queue->count++;
}

/* The caller gets the queue's reference. */
static struct item *pop(struct queue *queue)
{
    struct item *item = queue->items;
    DL_DELETE(queue->items, item);
    queue->count--;
    return item;
}

/* The table of links may keep the item, and with it its directories, for long: what they hold open
 * goes now. */
static void retire(struct copy *copy, struct item *item)
{
    item->source->ops->release(item);
    copy->sink->ops->release(item);
    buffer_free(&item->xattrs);
    item_unref(item);
}

static int place_oldest(struct copy *copy, struct error *err)
{
    struct item *item = pop(&copy->filled);
    int code = S_ISDIR(item->attributes.mode) ? copy->sink->ops->leave(item, err)
                                              : copy->sink->ops->place(item, err);
    retire(copy, item);
    return code;
}

static int place_down_to(struct copy *copy, size_t count, struct error *err)
{
    int code = 0;
    while (code == 0 && copy->filled.count > count) {
        code = place_oldest(copy, err);
    }
    return code;
}

/* Moves one run, and sets `offset` to its end, which stays as it is at the end of the file. */
static int move_run(struct copy *copy, struct item *item, uint64_t *offset, struct error *err)
{
    if (copy->sink->sharing) {
        uint64_t count = 0;
        int code = copy->sink->ops->share(item, *offset, &count, err);
        *offset += count;
        return code;
    }
    struct run run = {0};
    int code = item->source->ops->read(item, &run, err);
    if (code == 0 && run.data.size > 0) {
        code = copy->sink->ops->write(item, &run, err);
        *offset = run.offset + run.data.size;
    }
    return code;
}

static int move_data(struct copy *copy, struct item *item, struct error *err)
{
    uint64_t bytes_before = copy->progress.bytes, offset = 0, before;
    int code;
    do {
        before = offset;
        code = move_run(copy, item, &offset, err);
        copy->progress.bytes = bytes_before + offset;
        code = code != 0 ? code : tree_report(copy->options, &copy->progress, item->path, err);
    } while (code == 0 && offset > before);
    copy->progress.bytes = bytes_before + item->attributes.size;
    return code;
}

static int fill_file(struct copy *copy, struct item *item, struct error *err)
{
    uint32_t mode = item->attributes.mode;
    int code = S_ISLNK(mode) ? 0 : item->source->ops->load(item, err);
    if (code == 0 && S_ISREG(mode)) {
        code = move_data(copy, item, err);
    }
    item->source->ops->release(item);
    return code != 0 ? code : copy->sink->ops->seal(item, err);
}

static int fill_oldest(struct copy *copy, struct error *err)
{
    struct item *item = pop(&copy->started);
    int code = S_ISDIR(item->attributes.mode) ? 0 : fill_file(copy, item, err);
    if (code == 0) {
        push(&copy->filled, item);
        copy->progress.items++;
        code = tree_report(copy->options, &copy->progress, item->path, err);
    }
    item_unref(item);
    return code != 0 ? code : place_down_to(copy, QUEUE_LENGTH, err);
}

static int fill_down_to(struct copy *copy, size_t count, struct error *err)
{
    int code = 0;
    while (code == 0 && copy->started.count > count) {
        code = fill_oldest(copy, err);
    }
    return code;
}

static int empty_queues(struct copy *copy, struct error *err)
{
    int code = fill_down_to(copy, 0, err);
    return code != 0 ? code : place_down_to(copy, 0, err);
}

/* Sets `placed` if the item is a further name of a file, and could be linked to its copy. */
static int try_link(struct copy *copy, struct item *item, struct error *err)
{
    struct item *first = links_meet(&copy->links, item);
    if (first == NULL) {
        return 0;
    }
    int code = first->placed ? 0 : empty_queues(copy, err);
    if (code == 0 && first->placed) {
        code = copy->sink->ops->link(item, first, err);
    }
    item_unref(first);
    if (code == 0 && item->placed) {
        copy->progress.items++;
        code = tree_report(copy->options, &copy->progress, item->path, err);
    }
    return code;
}

static int start_file(struct copy *copy, struct item *item, struct error *err)
{
    const struct source_ops *source = item->source->ops;
    int code = try_link(copy, item, err);
    if (code != 0 || item->placed) {
        return code;
    }
    if (S_ISLNK(item->attributes.mode)) {
        code = source->load(item, err);
    } else if (source->prefetch != NULL && !copy->sink->sharing) {
        source->prefetch(item);
    }
    code = code != 0 ? code : copy->sink->ops->create(item, err);
    if (code == 0) {
        push(&copy->started, item);
    }
    return code;
}

static int take_step(struct copy *copy, const struct walk *walk, struct error *err)
{
    struct item *item = walk->item;
    int code = 0;
    if (item->sink == NULL) {
        item->sink = copy->sink;
        item->to_path = path_join(item->parent->to_path, item->name);
    }
    if (walk->leaving) {
        push(&copy->started, item);
    } else if (S_ISDIR(item->attributes.mode)) {
        code = item->source->ops->load(item, err);
        code = code != 0 ? code : copy->sink->ops->enter(item, err);
    } else {
        code = start_file(copy, item, err);
    }
    return code != 0 ? code : fill_down_to(copy, QUEUE_LENGTH, err);
}

static int aim(struct copy *copy, struct item *top, const char *to, struct error *err)
{
    top->sink = copy->sink;
    top->to_path = memory_string(to);
    if (S_ISREG(top->attributes.mode)) {
        copy->progress.total_items = 1;
        copy->progress.total_bytes = top->attributes.size;
    }
    if (S_ISDIR(top->attributes.mode) && !(copy->options->flags & VARVE_RECURSIVE)) {
        return error_on(err, EISDIR, top->path);
    }
    return copy->sink->ops->aim(top, err);
}

/* Frees the source and the sink. */
static int copy_tree(struct source *source, const char *from, struct sink *sink, const char *to,
                     struct error *err)
{
    struct copy copy = {.options = sink->options, .sink = sink};
    struct walk walk = {0};
    int code = source->ops->top(source, from, &walk.top, err);
    code = code != 0 ? code : aim(&copy, walk.top, to, err);
    while (code == 0 && (code = walk_next(&walk, err)) == 0 && walk.item != NULL) {
        code = take_step(&copy, &walk, err);
    }
    code = code != 0 ? code : empty_queues(&copy, err);

    while (copy.started.count > 0) {
        item_unref(pop(&copy.started));
    }
    while (copy.filled.count > 0) {
        place_oldest(&copy, NULL);
    }
    links_free(&copy.links);
    walk_close(&walk);
    source->ops->free(source);
    return sink->ops->finish(sink, code, err);
}

int varve_import(struct varve *handle, const char *from, const char *to,
                 const struct varve_tree_options *options, varve_error *err)
{
    struct varve_tree_options given = tree_options(options);
    return copy_tree(host_source_new(handle, &given), from, volume_sink_new(handle, false, &given),
                     to, err);
}

int varve_export(struct varve *handle, int64_t view, const char *from, const char *to,
                 const struct varve_tree_options *options, varve_error *err)
{
    struct varve_tree_options given = tree_options(options);
    return copy_tree(volume_source_new(handle, view, &given), from, host_sink_new(handle, &given),
                     to, err);
}

/* A disk and its copies have one uuid, but a local store has only one writer. */
static bool same_volume(struct varve *a, struct varve *b)
{
    struct volume_settings first = handle_settings(a), second = handle_settings(b);
    return a == b ||
           (handle_store(a) == NULL && handle_store(b) == NULL && first.created == second.created &&
            memcmp(first.uuid, second.uuid, sizeof first.uuid) == 0);
}

static int check_not_into_itself(struct varve *handle, const char *from, const char *to,
                                 uint64_t flags, struct error *err)
{
    struct buffer source = {0}, target = {0};
    struct place place;
    int code =
        path_canonical(handle, VARVE_PRESENT, from, path_following(flags), &place, &source, err);
    if (code == 0) {
        code = path_canonical(handle, VARVE_PRESENT, to, PATH_MAY_BE_NEW, &place, &target, err);
    }
    if (code == 0) {
        buffer_printf(&source, "%s", source.size > 1 ? "/" : "");
        buffer_printf(&target, "/");
    }
    if (code == 0 && slice_starts_with(buffer_slice(&target), buffer_slice(&source))) {
        code = error_set(err, EINVAL, "it cannot be copied onto or into itself");
        error_about(err, from);
    }
    buffer_free(&source);
    buffer_free(&target);
    return code;
}

int varve_copy(struct varve *source, int64_t view, const char *from, struct varve *target,
               const char *to, const struct varve_tree_options *options, varve_error *err)
{
    struct varve_tree_options given = tree_options(options);
    bool within = view == VARVE_PRESENT && same_volume(source, target);
    int code = within ? check_not_into_itself(target, from, to, given.flags, err) : 0;
    if (code != 0) {
        return code;
    }
    return copy_tree(volume_source_new(source, view, &given), from,
                     volume_sink_new(target, within && source == target, &given), to, err);
}
