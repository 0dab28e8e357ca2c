/* A volume as the source of a walk. A small file's bytes come with its open; a large one is held,
 * so that it outlives its name, and is read ahead. */
#include <stdlib.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "client/listing.h"
#include "client/path.h"
#include "client/tree/item.h"

#define SMALL_FILE_MAX (128 * KIB)
#define READS_AHEAD 4

struct volume_source {
    struct source source;
    struct varve *handle;
    int64_t view;
};

/* An item's `from`. */
struct reading {
    struct listing listing;
    struct ticket *opening;
    bool holding; /* the open takes a hold */
    bool whole;   /* `last` is all of the file, and has not been handed out */
    struct reply last;
    uint64_t asked;    /* up to here */
    uint64_t data_end; /* of the run of data that `asked` is in */
    struct {
        struct ticket *ticket;
        uint64_t offset;
        uint64_t length;
    } reads[READS_AHEAD];
    uint64_t sent;
    uint64_t answered;
};

static struct volume_source *source_of(const struct item *item)
{
    return CONTAINER_OF(item->source, struct volume_source, source);
}

static struct reading *reading_of(struct item *item)
{
    if (item->from == NULL) {
        struct reading *reading = NEW(struct reading);
        reading->listing.handle = source_of(item)->handle;
        reading->listing.view = source_of(item)->view;
        reading->listing.ino = item->attributes.ino;
        item->from = reading;
    }
    return item->from;
}

static struct op op_on(const struct item *item, enum op_type type)
{
    return (struct op){.type = type, .view = source_of(item)->view, .ino = item->attributes.ino};
}

static int named(int code, const struct item *item, struct error *err)
{
    if (code != 0) {
        error_about(err, item->path);
    }
    return code;
}

static int volume_top(struct source *base, const char *path, struct item **item, struct error *err)
{
    struct volume_source *source = CONTAINER_OF(base, struct volume_source, source);
    struct place place;
    int code = path_resolve(source->handle, source->view, path,
                            path_following(base->options->flags), &place, err);
    if (code == 0) {
        *item = item_new(base, NULL, path);
        (*item)->attributes = place.attributes;
    }
    return code;
}

static int volume_next(struct item *directory, struct item **item, struct error *err)
{
    struct listing *listing = &reading_of(directory)->listing;
    int code = listing_next(listing, err);
    if (code == 0 && listing->attributes.ino != 0) {
        *item = item_new(directory->source, directory, listing->name);
        (*item)->attributes = listing->attributes;
    }
    return named(code, directory, err);
}

static void volume_prefetch(struct item *item)
{
    const struct attributes *attributes = &item->attributes;
    if (!S_ISREG(attributes->mode)) {
        return;
    }
    struct reading *reading = reading_of(item);
    struct op op = op_on(item, OP_OPEN);
    if (attributes->size <= SMALL_FILE_MAX && attributes->allocated == attributes->size) {
        op.length = SMALL_FILE_MAX;
    } else if (op.view == VARVE_PRESENT) {
        op.flags = OP_HOLD;
        reading->holding = true;
    }
    reading->opening = handle_submit(source_of(item)->handle, &op);
}

static int finish_opening(struct item *item, struct error *err)
{
    struct reading *reading = reading_of(item);
    int code = ticket_wait(reading->opening, &reading->last, err);
    reading->opening = NULL;
    reading->holding = reading->holding && code == 0;
    if (code == 0) {
        item->attributes = reading->last.attributes;
        reading->whole = reading->last.data.size == item->attributes.size;
    }
    return code;
}

static bool add_xattr(void *item, const char *name, const void *value, size_t size)
{
    item_add_xattr(item, name, slice_of(value, size));
    return true;
}

static int volume_load(struct item *item, struct error *err)
{
    struct volume_source *source = source_of(item);
    int code = reading_of(item)->opening != NULL ? finish_opening(item, err) : 0;
    if (code == 0 && item->attributes.nlink == 0) {
        /* A listing shows a damaged DNode so; asking for it gives the cause. */
        struct op op = op_on(item, OP_GETATTR);
        struct reply reply;
        code = handle_run(source->handle, &op, &reply, err);
        item->attributes = code == 0 ? reply.attributes : item->attributes;
        reply_free(&reply);
    }
    if (code == 0 && S_ISLNK(item->attributes.mode)) {
        struct op op = op_on(item, OP_READLINK);
        struct reply reply;
        code = handle_run(source->handle, &op, &reply, err);
        item->link_target = slice_to_string(buffer_slice(&reply.data));
        reply_free(&reply);
    }
    if (code == 0 && item->attributes.has_xattrs) {
        code = listing_visit_xattrs(source->handle, source->view, item->attributes.ino, add_xattr,
                                    item, err);
    }
    return named(code, item, err);
}

/* Moves `offset` to the next data or hole, or to the end. */
static int seek(struct item *item, uint32_t flags, uint64_t *offset, struct error *err)
{
    struct op op = op_on(item, OP_SEEK);
    op.flags = flags;
    op.offset = *offset;
    struct reply reply;
    int code = handle_run(source_of(item)->handle, &op, &reply, err);
    *offset = code == 0 ? MIN(reply.number, item->attributes.size) : item->attributes.size;
    reply_free(&reply);
    return code == ENXIO ? 0 : code;
}

static int find_data(struct item *item, struct reading *reading, struct error *err)
{
    if (item->attributes.allocated == item->attributes.size) {
        reading->data_end = item->attributes.size;
        return 0;
    }
    int code = seek(item, 0, &reading->asked, err);
    reading->data_end = reading->asked;
    return code != 0 ? code : seek(item, OP_SEEK_HOLE, &reading->data_end, err);
}

static int read_ahead(struct item *item, struct reading *reading, struct error *err)
{
    int code = 0;
    while (code == 0 && reading->sent - reading->answered < READS_AHEAD &&
           reading->asked < item->attributes.size) {
        if (reading->asked >= reading->data_end) {
            code = find_data(item, reading, err);
            continue;
        }
        struct op op = op_on(item, OP_READ);
        op.offset = reading->asked;
        op.length = MIN(reading->data_end - reading->asked, OP_DATA_MAX);
        size_t slot = reading->sent++ % READS_AHEAD;
        reading->reads[slot].ticket = handle_submit(source_of(item)->handle, &op);
        reading->reads[slot].offset = op.offset;
        reading->reads[slot].length = op.length;
        reading->asked += op.length;
    }
    return code;
}

static int volume_read(struct item *item, struct run *run, struct error *err)
{
    struct reading *reading = reading_of(item);
    if (reading->whole) {
        reading->whole = false;
        reading->asked = item->attributes.size;
        *run = (struct run){0, buffer_slice(&reading->last.data)};
        return 0;
    }
    int code = read_ahead(item, reading, err);
    if (code != 0 || reading->answered == reading->sent) {
        return named(code, item, err);
    }
    size_t slot = reading->answered++ % READS_AHEAD;
    reply_free(&reading->last);
    code = ticket_wait(reading->reads[slot].ticket, &reading->last, err);
    if (code == 0 && reading->last.data.size != reading->reads[slot].length) {
        code = error_set(err, ESTALE, "it shrank while it was being copied; try again");
    }
    *run = (struct run){reading->reads[slot].offset, buffer_slice(&reading->last.data)};
    return named(code, item, err);
}

static void volume_release(struct item *item)
{
    struct reading *reading = item->from;
    if (reading == NULL) {
        return;
    }
    if (reading->opening != NULL) {
        finish_opening(item, NULL);
    }
    while (reading->answered < reading->sent) {
        ticket_wait(reading->reads[reading->answered++ % READS_AHEAD].ticket, NULL, NULL);
    }
    if (reading->holding) {
        handle_release(source_of(item)->handle, item->attributes.ino);
    }
    listing_close(&reading->listing);
    reply_free(&reading->last);
    free(reading);
    item->from = NULL;
}

static void volume_free(struct source *source)
{
    free(CONTAINER_OF(source, struct volume_source, source));
}

struct source *volume_source_new(struct varve *handle, int64_t view,
                                 const struct varve_tree_options *options)
{
    static const struct source_ops ops = {
        .top = volume_top,
        .next = volume_next,
        .prefetch = volume_prefetch,
        .load = volume_load,
        .read = volume_read,
        .release = volume_release,
        .free = volume_free,
    };
    struct volume_source *source = NEW(struct volume_source);
    *source = (struct volume_source){{&ops, options}, handle, view};
    return &source->source;
}
