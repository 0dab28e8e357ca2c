/* Open files. Neighbouring writes are gathered into whole operations, which go out through a
 * pipeline; everything else on the file first waits for them. */
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "client/api/stat.h"
#include "client/path.h"
#include "client/pipeline.h"

#define READS_AT_ONCE 4

struct varve_file {
    struct varve *handle;
    int64_t view;
    uint64_t ino;
    char *path;
    unsigned flags;
    bool unnamed;
    struct place destination; /* of an unnamed file */
    struct buffer gathered;
    uint64_t gathered_offset;
    struct pipeline pipeline;
};

/* Runs the OP_OPEN or OP_CREATE that gives the file. */
static int file_new(struct varve *handle, const char *path, unsigned flags, const struct op *op,
                    struct varve_file **out, struct varve_stat *stat, struct error *err)
{
    struct reply reply;
    int code = handle_run_on(handle, path, op, &reply, err);
    if (code != 0) {
        return code;
    }
    struct varve_file *file = NEW(struct varve_file);
    file->handle = file->pipeline.handle = handle;
    file->view = op->view;
    file->ino = reply.attributes.ino;
    file->path = memory_string(path);
    file->flags = flags;
    if (stat != NULL) {
        stat_from_attributes(&reply.attributes, stat);
    }
    reply_free(&reply);
    *out = file;
    return 0;
}

int varve_file_open(struct varve *handle, int64_t view, const char *path, unsigned flags,
                    struct varve_file **file, struct varve_stat *stat, varve_error *err)
{
    if ((flags & VARVE_WRITE) && view != VARVE_PRESENT) {
        return error_set(err, EROFS, "%s: the past cannot be changed", path);
    }
    int code;
    int attempts = 0;
    do { /* Another client may replace the file between the lookup and the open. */
        struct place place;
        code = path_resolve(handle, view, path, PATH_FOLLOW, &place, err);
        if (code != 0) {
            return code;
        }
        if (S_ISDIR(place.attributes.mode)) {
            return error_on(err, EISDIR, path);
        }
        if (!S_ISREG(place.attributes.mode)) {
            return error_set(err, EINVAL, "%s: not a regular file", path);
        }
        struct op op = {.type = OP_OPEN, .view = view, .ino = place.attributes.ino};
        op.flags = view == VARVE_PRESENT ? OP_HOLD : 0;
        code = file_new(handle, path, flags, &op, file, stat, err);
    } while (code == ESTALE && ++attempts < 8);
    return code;
}

int varve_file_create(struct varve *handle, const char *path, uint32_t mode, unsigned flags,
                      struct varve_file **file, varve_error *err)
{
    struct place place;
    int code = path_resolve_destination(handle, path, S_IFREG, flags & VARVE_REPLACE, &place, err);
    if (code != 0) {
        return code;
    }
    struct op op = {
        .type = OP_CREATE,
        .flags = OP_HOLD | OP_UNNAMED,
        .ino = place.parent,
        .mode = S_IFREG | (mode & ALLPERMS),
        .uid = geteuid(),
        .gid = getegid(),
    };
    code = file_new(handle, path, flags | VARVE_WRITE, &op, file, NULL, err);
    if (code == 0) {
        (*file)->unnamed = true;
        (*file)->destination = place;
    }
    return code;
}

static int send_gathered(struct varve_file *file, struct error *err)
{
    struct op op = {
        .type = OP_WRITE,
        .ino = file->ino,
        .offset = file->gathered_offset,
        .data = buffer_slice(&file->gathered),
    };
    file->gathered.size = 0;
    return op.data.size > 0 ? pipeline_send(&file->pipeline, file->path, &op, err) : 0;
}

static int settle(struct varve_file *file, struct error *err)
{
    return pipeline_drain(&file->pipeline, send_gathered(file, err), err);
}

static int check_writable(const struct varve_file *file, struct error *err)
{
    return (file->flags & VARVE_WRITE)
               ? 0
               : error_set(err, EBADF, "%s: it was opened without VARVE_WRITE", file->path);
}

int varve_file_write(struct varve_file *file, uint64_t offset, const void *data, size_t size,
                     varve_error *err)
{
    if (size > FS_FILE_SIZE_MAX || offset > FS_FILE_SIZE_MAX - size) {
        return error_on(err, EFBIG, file->path);
    }
    int code = check_writable(file, err);
    if (code == 0 && offset != file->gathered_offset + file->gathered.size) {
        code = send_gathered(file, err);
    }
    for (size_t done = 0; code == 0 && done < size;) {
        size_t part = MIN(size - done, OP_DATA_MAX - file->gathered.size);
        file->gathered_offset = offset + done - file->gathered.size;
        buffer_append(&file->gathered, (const uint8_t *)data + done, part);
        done += part;
        if (file->gathered.size == OP_DATA_MAX) {
            code = send_gathered(file, err);
        }
    }
    return code;
}

/* Reads up to READS_AT_ONCE operations' worth. */
static int read_some(struct varve_file *file, uint64_t offset, uint8_t *data, size_t size,
                     size_t *count, struct error *err)
{
    struct ticket *tickets[READS_AT_ONCE];
    struct op op = {.type = OP_READ, .view = file->view, .ino = file->ino};
    size_t asked = 0;
    for (size_t at = 0; at < size; at += OP_DATA_MAX) {
        op.offset = offset + at;
        op.length = MIN(size - at, OP_DATA_MAX);
        tickets[asked++] = handle_submit(file->handle, &op);
    }
    int code = 0;
    *count = 0;
    for (size_t i = 0; i < asked; i++) {
        struct reply reply;
        bool wanted = code == 0 && *count == i * OP_DATA_MAX;
        int outcome = ticket_wait(tickets[i], &reply, wanted ? err : NULL);
        code = wanted ? outcome : code;
        if (wanted && reply.data.size > 0) {
            size_t part = MIN(reply.data.size, size - *count);
            memcpy(data + *count, reply.data.data, part);
            *count += part;
        }
        reply_free(&reply);
    }
    if (code != 0) {
        error_about(err, file->path);
    }
    return code;
}

int varve_file_read(struct varve_file *file, uint64_t offset, void *data, size_t size,
                    size_t *count, varve_error *err)
{
    int code = settle(file, err);
    *count = 0;
    for (bool more = offset < FS_FILE_SIZE_MAX; code == 0 && more && *count < size;) {
        size_t asked = MIN(size - *count, READS_AT_ONCE * OP_DATA_MAX), got;
        code = read_some(file, offset + *count, (uint8_t *)data + *count, asked, &got, err);
        *count += got;
        more = got == asked;
    }
    return code;
}

int varve_file_set_stat(struct varve_file *file, unsigned fields, const struct varve_stat *stat,
                        varve_error *err)
{
    struct op op = stat_to_setattr(file->ino, fields, stat);
    int code = check_writable(file, err);
    code = code != 0 ? code : settle(file, err);
    return code != 0 ? code : handle_run_on(file->handle, file->path, &op, NULL, err);
}

int varve_file_set_xattr(struct varve_file *file, const char *name, const void *value, size_t size,
                         varve_error *err)
{
    int code = check_writable(file, err);
    code = code != 0 ? code : settle(file, err);
    return code != 0 ? code
                     : stat_set_xattr(file->handle, file->path, file->ino, name, value, size, err);
}

int varve_file_publish(struct varve_file *file, varve_error *err)
{
    if (!file->unnamed) {
        return error_set(err, EINVAL, "%s: it has a name already", file->path);
    }
    struct op op = {
        .type = OP_LINK,
        .flags = (file->flags & VARVE_REPLACE) ? OP_REPLACE : 0,
        .ino = file->destination.parent,
        .name = slice_of_string(file->destination.name),
        .ino2 = file->ino,
    };
    int code = settle(file, err);
    code = code != 0 ? code : handle_run_on(file->handle, file->path, &op, NULL, err);
    file->unnamed = code != 0;
    return code;
}

int varve_file_close(struct varve_file *file, varve_error *err)
{
    if (file == NULL) {
        return 0;
    }
    int code = settle(file, err);
    if (file->view == VARVE_PRESENT) {
        handle_release(file->handle, file->ino);
    }
    buffer_free(&file->gathered);
    free(file->path);
    free(file);
    return code;
}
