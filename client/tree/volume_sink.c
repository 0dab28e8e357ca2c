/* A volume as the sink of a copy. A file is created unnamed, and is linked into its directory only
 * when every operation that filled it has been answered with success. */
#include <stdlib.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "client/path.h"
#include "client/pipeline.h"
#include "client/tree/item.h"

struct volume_sink {
    struct sink sink;
    struct varve *handle;
    struct place top;
    /* A failure stays in a pipeline, so names have their own: the files that were whole before a
     * failed write still get theirs. */
    struct pipeline contents;
    struct pipeline names;
};

/* A file's `to`. */
struct writing {
    struct ticket *creation;
    uint64_t end;    /* of the data so far */
    uint64_t sealed; /* the count of `contents` that covers it */
};

static struct volume_sink *sink_of(const struct item *item)
{
    return CONTAINER_OF(item->sink, struct volume_sink, sink);
}

/* An operation on the item's entry in its directory. */
static struct op op_at(const struct item *item, enum op_type type)
{
    const struct place *top = &sink_of(item)->top;
    return (struct op){
        .type = type,
        .ino = item->parent != NULL ? item->parent->to_ino : top->parent,
        .name = slice_of_string(item->parent != NULL ? item->name : top->name),
    };
}

static bool replacing(const struct item *item)
{
    return item->sink->options->flags & VARVE_REPLACE;
}

static struct op creation_of(const struct item *item)
{
    struct op op = op_at(item, OP_CREATE);
    op.mode = item->attributes.mode;
    op.uid = item->attributes.uid;
    op.gid = item->attributes.gid;
    op.rdev = item->attributes.rdev;
    op.data = slice_of_string(item->link_target != NULL ? item->link_target : "");
    return op;
}

static int volume_aim(struct item *top, struct error *err)
{
    struct volume_sink *sink = sink_of(top);
    int code = path_resolve_destination(sink->handle, top->to_path, top->attributes.mode,
                                        replacing(top), &sink->top, err);
    if (code == 0 && S_ISDIR(top->attributes.mode)) {
        top->to_ino = sink->top.attributes.ino;
    }
    return code;
}

static int volume_enter(struct item *item, struct error *err)
{
    if (item->to_ino != 0) {
        return 0;
    }
    struct varve *handle = sink_of(item)->handle;
    struct op op = creation_of(item);
    struct reply reply;
    int code = handle_run_on(handle, item->to_path, &op, &reply, err);
    if (code == EEXIST && replacing(item)) {
        op = op_at(item, OP_LOOKUP);
        code = handle_run_on(handle, item->to_path, &op, &reply, err);
    }
    if (code == 0 && !S_ISDIR(reply.attributes.mode)) {
        code = error_on(err, ENOTDIR, item->to_path);
    }
    item->to_ino = reply.attributes.ino;
    reply_free(&reply);
    return code;
}

static int send_attributes(struct pipeline *pipeline, const struct item *item, uint32_t flags,
                           struct error *err)
{
    int code = 0;
    struct cursor xattrs = cursor_of(buffer_slice(&item->xattrs));
    while (code == 0 && cursor_more(&xattrs)) {
        struct op op = {.type = OP_SETXATTR, .ino = item->to_ino};
        op.name = cursor_slice(&xattrs);
        op.data = cursor_slice(&xattrs);
        code = pipeline_send(pipeline, item->to_path, &op, err);
    }
    const struct attributes *attributes = &item->attributes;
    struct op op = {
        .type = OP_SETATTR,
        .flags = flags | OP_SET_UID | OP_SET_GID | OP_SET_ATIME | OP_SET_MTIME |
                 (S_ISLNK(attributes->mode) ? 0 : OP_SET_MODE),
        .ino = item->to_ino,
        .mode = attributes->mode & ALLPERMS,
        .uid = attributes->uid,
        .gid = attributes->gid,
        .length = attributes->size,
        .atime = attributes->atime,
        .mtime = attributes->mtime,
    };
    return code != 0 ? code : pipeline_send(pipeline, item->to_path, &op, err);
}

static int volume_leave(struct item *item, struct error *err)
{
    return send_attributes(&sink_of(item)->names, item, 0, err);
}

static int volume_create(struct item *item, struct error *err)
{
    (void)err;
    struct op op = creation_of(item);
    op.flags = OP_HOLD | OP_UNNAMED;
    op.name = slice_of(NULL, 0);
    struct writing *writing = NEW(struct writing);
    writing->creation = handle_submit(sink_of(item)->handle, &op);
    item->to = writing;
    return 0;
}

static int await_creation(struct item *item, struct error *err)
{
    struct writing *writing = item->to;
    if (writing->creation == NULL) {
        return 0;
    }
    struct reply reply;
    int code = ticket_wait(writing->creation, &reply, err);
    writing->creation = NULL;
    if (code != 0) {
        error_about(err, item->to_path);
        return code;
    }
    item->to_ino = reply.attributes.ino;
    reply_free(&reply);
    return 0;
}

static int volume_write(struct item *item, const struct run *run, struct error *err)
{
    int code = await_creation(item, err);
    struct op op = {
        .type = OP_WRITE, .ino = item->to_ino, .offset = run->offset, .data = run->data};
    ((struct writing *)item->to)->end = run->offset + run->data.size;
    return code != 0 ? code : pipeline_send(&sink_of(item)->contents, item->to_path, &op, err);
}

static int volume_share(struct item *item, uint64_t offset, uint64_t *count, struct error *err)
{
    int code = await_creation(item, err);
    if (code != 0 || offset >= item->attributes.size) {
        return code;
    }
    struct op op = {
        .type = OP_CLONE,
        .ino = item->to_ino,
        .offset = offset,
        .ino2 = item->attributes.ino,
        .offset2 = offset,
        .length = item->attributes.size - offset,
    };
    struct reply reply;
    code = handle_run_on(sink_of(item)->handle, item->to_path, &op, &reply, err);
    *count = reply.number;
    reply_free(&reply);
    ((struct writing *)item->to)->end = offset + *count;
    if (code == 0 && *count == 0) {
        code = error_set(err, ESTALE, "it shrank while it was being copied; try again");
        error_about(err, item->path);
    }
    return code;
}

static int volume_seal(struct item *item, struct error *err)
{
    struct pipeline *contents = &sink_of(item)->contents;
    struct writing *writing = item->to;
    bool ends_in_hole = S_ISREG(item->attributes.mode) && writing->end != item->attributes.size;
    int code = await_creation(item, err);
    code = code != 0 ? code : send_attributes(contents, item, ends_in_hole ? OP_SET_SIZE : 0, err);
    writing->sealed = contents->sent;
    return code;
}

static int volume_link(struct item *item, const struct item *first, struct error *err)
{
    struct op op = op_at(item, OP_LINK);
    op.flags = replacing(item) ? OP_REPLACE : 0;
    op.ino2 = first->to_ino;
    item->placed = true;
    return pipeline_send(&sink_of(item)->names, item->to_path, &op, err);
}

static int volume_place(struct item *item, struct error *err)
{
    int code = pipeline_await(&sink_of(item)->contents, ((struct writing *)item->to)->sealed, err);
    return code != 0 ? code : volume_link(item, item, err);
}

static void volume_release(struct item *item)
{
    if (item->to == NULL) {
        return;
    }
    await_creation(item, NULL);
    if (item->to_ino != 0) {
        handle_release(sink_of(item)->handle, item->to_ino);
    }
    free(item->to);
    item->to = NULL;
}

static int volume_finish(struct sink *base, int code, struct error *err)
{
    struct volume_sink *sink = CONTAINER_OF(base, struct volume_sink, sink);
    code = pipeline_drain(&sink->contents, code, err);
    code = pipeline_drain(&sink->names, code, err);
    free(sink);
    return code;
}

struct sink *volume_sink_new(struct varve *handle, bool sharing,
                             const struct varve_tree_options *options)
{
    static const struct sink_ops ops = {
        .aim = volume_aim,
        .enter = volume_enter,
        .leave = volume_leave,
        .create = volume_create,
        .write = volume_write,
        .share = volume_share,
        .seal = volume_seal,
        .place = volume_place,
        .link = volume_link,
        .release = volume_release,
        .finish = volume_finish,
    };
    struct volume_sink *sink = NEW(struct volume_sink);
    sink->sink = (struct sink){.ops = &ops, .sharing = sharing, .options = options};
    sink->handle = sink->contents.handle = sink->names.handle = handle;
    return &sink->sink;
}
