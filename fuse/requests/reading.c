/* A window is a range of an open file that was asked for before the kernel wanted it. A file's
 * windows are contiguous, and good while the vnode stays in the generation that they were asked in.
 * A read that they do not cover, or whose window fails, goes to the session by itself. */
#include "fuse/requests/reading.h"

#include <stdlib.h>
#include <utlist.h>

#include "base/memory.h"
#include "fuse/cache/vnode.h"
#include "fuse/requests/handlers.h"
#include "fuse/upcall/upcall.h"

#define STREAK_MIN (128 * KIB) /* for a shorter run, the kernel's read-ahead is enough */
#define AHEAD_MAX (6 * MIB)    /* for one file */
#define WINDOW_BYTES_MAX (48 * MIB)
#define WINDOW_LIFE_NANOS (10 * NANOS_PER_SECOND)

struct window {
    struct open_file *file; /* NULL once it is unwanted, until its answer comes */
    uint64_t offset;
    uint64_t end; /* UINT64_MAX if the file ends within it */
    size_t charge;
    uint64_t generation;
    int64_t asked;
    bool ready;
    struct buffer data;
    struct upcall *readers;
    struct window *prev, *next;
    struct window *file_prev, *file_next;
};

static struct window *add_window(struct mount *mount, struct open_file *file, uint64_t offset,
                                 size_t size)
{
    struct window *window = NEW(struct window);
    *window = (struct window){
        .file = file,
        .offset = offset,
        .end = offset + size,
        .charge = size + sizeof *window,
        .generation = file->vnode->generation,
        .asked = runtime_now(mount->runtime),
    };
    mount->window_bytes += window->charge;
    DL_APPEND(mount->windows, window);
    DL_APPEND2(file->windows, window, file_prev, file_next);
    return window;
}

static void drop_window(struct mount *mount, struct window *window)
{
    if (window->file != NULL) {
        DL_DELETE2(window->file->windows, window, file_prev, file_next);
        window->file = NULL;
    }
    if (window->ready) {
        mount->window_bytes -= window->charge;
        DL_DELETE(mount->windows, window);
        buffer_free(&window->data);
        free(window);
    }
}

static void fill_window(struct window *window, struct slice data, bool last)
{
    buffer_append(&window->data, data.data, data.size);
    window->ready = true;
    window->end = last ? UINT64_MAX : window->end;
}

void reading_keep_whole(struct mount *mount, struct open_file *file, struct slice content)
{
    if (mount->window_bytes < WINDOW_BYTES_MAX) {
        fill_window(add_window(mount, file, 0, content.size), content, true);
    }
}

/* Drops the file's windows that end at or before `offset`. */
static void drop_behind(struct mount *mount, struct open_file *file, uint64_t offset)
{
    struct window *window, *next;
    DL_FOREACH_SAFE2(file->windows, window, next, file_next) {
        if (window->end <= offset) {
            drop_window(mount, window);
        }
    }
}

void reading_forget(struct mount *mount, struct open_file *file)
{
    drop_behind(mount, file, UINT64_MAX);
    file->streak = 0;
}

void reading_tick(struct mount *mount)
{
    int64_t now = runtime_now(mount->runtime);
    struct window *window, *next;
    DL_FOREACH_SAFE(mount->windows, window, next) {
        if (window->ready && now - window->asked > WINDOW_LIFE_NANOS) {
            drop_window(mount, window);
        }
    }
}

static void on_window(struct upcall *upcall, const struct op_result *result)
{
    struct window *window = upcall->context;
    struct mount *mount = upcall->mount;
    upcall_end(upcall);
    struct upcall *readers = window->readers;
    bool wanted = result->code == 0 && window->file != NULL;
    fill_window(window, wanted ? result->data : slice_of(NULL, 0),
                window->offset + result->data.size < window->end);
    if (!wanted) {
        drop_window(mount, window);
    }
    /* After any other failure each reader asks by itself, as its own range may be readable. */
    upcall_wake(&readers, result->code == ETIMEDOUT ? ETIMEDOUT : 0);
}

static void read_ahead(struct mount *mount, struct open_file *file)
{
    struct vnode *vnode = file->vnode;
    uint64_t from = file->next_offset;
    if (file->windows != NULL) {
        from = MAX(from, file->windows->file_prev->end);
    }
    uint64_t until = file->next_offset + MIN(2 * file->streak, AHEAD_MAX);
    size_t size = MIN(file->streak, OP_DATA_MAX);
    for (; from < MIN(until, vnode->attributes.size); from += size) {
        if (mount->window_bytes >= WINDOW_BYTES_MAX) {
            return;
        }
        struct upcall *upcall = upcall_begin_own(mount, vnode->tree);
        upcall->context = add_window(mount, file, from, size);
        struct op op = {.type = OP_READ, .ino = vnode_ino(vnode), .offset = from, .length = size};
        upcall_submit(upcall, &op, on_window);
    }
}

static void on_data(struct upcall *upcall, const struct op_result *result)
{
    if (!upcall_failed(upcall, result)) {
        fuse_reply_buf(upcall->req, (const char *)result->data.data, result->data.size);
        upcall_end(upcall);
    }
}

static void read_directly(struct upcall *upcall)
{
    struct op op = {
        .type = OP_READ,
        .ino = vnode_ino(upcall->vnode),
        .offset = upcall->offset,
        .length = upcall->size,
    };
    upcall_submit(upcall, &op, on_data);
}

static void serve(struct upcall *upcall, const struct op_result *result)
{
    if (upcall_failed(upcall, result)) {
        return;
    }
    struct open_file *file = mount_handle_of(&upcall->info);
    if (file->windows != NULL && file->windows->generation != file->vnode->generation) {
        reading_forget(upcall->mount, file);
    }
    struct iovec parts[OP_DATA_MAX / STREAK_MIN + 1];
    size_t count = 0;
    uint64_t at = upcall->offset;
    uint64_t end = at + upcall->size;
    struct window *window;
    DL_FOREACH2(file->windows, window, file_next) {
        if (at == end || window->offset > at || window->end <= at || count == COUNT_OF(parts)) {
            continue;
        }
        if (!window->ready) {
            upcall_park(upcall, &window->readers, serve);
            return;
        }
        size_t skip = MIN(at - window->offset, window->data.size);
        size_t size = MIN(end - at, window->data.size - skip);
        if (size > 0) {
            parts[count++] = (struct iovec){window->data.data + skip, size};
        }
        at = MIN(end, window->end);
    }
    if (at < end) {
        read_directly(upcall);
        return;
    }
    struct mount *mount = upcall->mount;
    fuse_reply_iov(upcall->req, parts, (int)count);
    upcall_end(upcall);
    drop_behind(mount, file, end);
}

void mount_read(fuse_req_t req, fuse_ino_t id, size_t size, off_t offset,
                struct fuse_file_info *info)
{
    struct upcall *upcall = upcall_begin(req, id, NULL, info);
    struct mount *mount = upcall->mount;
    struct open_file *file = mount_handle_of(info);
    upcall->offset = (uint64_t)offset;
    upcall->size = size;
    /* The open has returned, so the kernel has dropped the pages that it was told to. */
    vnode_settle_pages(file->vnode, file->generation);
    file->vnode->has_pages = true;
    if (file->direct || (info->flags & O_DIRECT) != 0) {
        read_directly(upcall);
        return;
    }
    if (upcall->offset == file->next_offset) {
        file->streak += size;
    } else if (file->streak >= STREAK_MIN) {
        reading_forget(mount, file);
    } else {
        file->streak = 0;
    }
    file->next_offset = upcall->offset + size;
    serve(upcall, &(struct op_result){0});
    /* One large read is not yet a sequence. */
    if (file->streak >= STREAK_MIN && file->streak > size) {
        read_ahead(mount, file);
    }
}

static void on_position(struct upcall *upcall, const struct op_result *result)
{
    if (!upcall_failed(upcall, result)) {
        fuse_reply_lseek(upcall->req, (off_t)result->number);
        upcall_end(upcall);
    }
}

/* The kernel asks only for SEEK_DATA and SEEK_HOLE. */
void mount_lseek(fuse_req_t req, fuse_ino_t id, off_t offset, int whence,
                 struct fuse_file_info *info)
{
    struct upcall *upcall = upcall_begin(req, id, NULL, info);
    struct op op = {
        .type = OP_SEEK,
        .flags = whence == SEEK_HOLE ? OP_SEEK_HOLE : 0,
        .ino = vnode_ino(upcall->vnode),
        .offset = (uint64_t)offset,
    };
    upcall_submit(upcall, &op, on_position);
}
