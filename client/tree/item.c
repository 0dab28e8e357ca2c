#include "client/tree/item.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "client/path.h"

struct item *item_new(struct source *source, struct item *parent, const char *name)
{
    struct item *item = NEW(struct item);
    item->references = 1;
    item->source = source;
    item->name = memory_string(parent != NULL ? name : "");
    item->path = parent != NULL ? path_join(parent->path, name) : memory_string(name);
    if (parent != NULL) {
        item->parent = item_ref(parent);
        item->depth = parent->depth + 1;
    }
    return item;
}

struct item *item_ref(struct item *item)
{
    item->references++;
    return item;
}

void item_unref(struct item *item)
{
    while (item != NULL && --item->references == 0) {
        struct item *parent = item->parent;
        item->source->ops->release(item);
        if (item->sink != NULL) {
            item->sink->ops->release(item);
        }
        buffer_free(&item->xattrs);
        free(item->link_target);
        free(item->to_path);
        free(item->path);
        free(item->name);
        free(item);
        item = parent;
    }
}

void item_add_xattr(struct item *item, const char *name, struct slice value)
{
    buffer_put_slice(&item->xattrs, slice_of_string(name));
    buffer_put_slice(&item->xattrs, value);
}

void tree_warn(const struct varve_tree_options *options, const char *path, const char *format, ...)
{
    if (options->warn == NULL) {
        return;
    }
    struct error warning = {0};
    va_list args;
    va_start(args, format);
    vsnprintf(warning.message, sizeof warning.message, format, args);
    va_end(args);
    error_about(&warning, path);
    options->warn(options->arg, warning.message);
}

int tree_report(const struct varve_tree_options *options, struct varve_progress *progress,
                const char *path, struct error *err)
{
    progress->path = path;
    bool go_on = options->progress == NULL || options->progress(options->arg, progress);
    return go_on ? 0 : error_on(err, ECANCELED, path);
}

struct varve_tree_options tree_options(const struct varve_tree_options *options)
{
    return options != NULL ? *options : (struct varve_tree_options){0};
}

int walk_next(struct walk *walk, struct error *err)
{
    struct item *last = walk->item;
    if (last == NULL) {
        walk->item = walk->top;
        walk->top = NULL;
        return 0;
    }
    bool descending = S_ISDIR(last->attributes.mode) && !walk->leaving;
    struct item *directory = descending ? last : last->parent;
    struct item *next = NULL;
    int code = 0;
    if (directory != NULL && directory->depth == TREE_DEPTH_MAX) {
        code = error_set(err, ELOOP, "the tree is more than %d levels deep", TREE_DEPTH_MAX);
        error_about(err, directory->path);
    } else if (directory != NULL) {
        code = directory->source->ops->next(directory, &next, err);
    }
    walk->leaving = next == NULL;
    walk->item = next == NULL && directory != NULL ? item_ref(directory) : next;
    item_unref(last);
    return code;
}

void walk_close(struct walk *walk)
{
    item_unref(walk->item);
    item_unref(walk->top);
    *walk = (struct walk){0};
}
