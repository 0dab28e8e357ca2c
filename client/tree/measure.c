/* Adding up what a tree holds. */
#include <sys/stat.h>

#include "base/memory.h"
#include "client/tree/links.h"

static void count(struct varve_usage *usage, struct links *links, struct item *item)
{
    struct item *first = links_meet(links, item);
    if (S_ISDIR(item->attributes.mode)) {
        usage->directories++;
    } else if (first == NULL) {
        usage->files++;
        usage->size += MIN(item->attributes.size, UINT64_MAX - usage->size);
        usage->allocated += item->attributes.allocated;
    }
    item_unref(first);
}

int varve_measure(struct varve *handle, int64_t view, const char *path,
                  const struct varve_tree_options *options, struct varve_usage *usage,
                  varve_error *err)
{
    struct varve_tree_options given = tree_options(options);
    struct source *source = volume_source_new(handle, view, &given);
    struct links links = {0};
    struct walk walk = {0};
    *usage = (struct varve_usage){0};
    int code = source->ops->top(source, path, &walk.top, err);
    while (code == 0 && (code = walk_next(&walk, err)) == 0 && walk.item != NULL) {
        if (walk.leaving) {
            source->ops->release(walk.item);
            continue;
        }
        if (walk.item->attributes.nlink == 0) { /* Its DNode is damaged. */
            code = source->ops->load(walk.item, err);
        }
        count(usage, &links, walk.item);
        struct varve_progress progress = {.items = usage->files + usage->directories,
                                          .bytes = usage->size};
        code = code != 0 ? code : tree_report(&given, &progress, walk.item->path, err);
    }
    links_free(&links);
    walk_close(&walk);
    source->ops->free(source);
    return code;
}
