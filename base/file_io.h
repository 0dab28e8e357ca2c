/* One directory of files, behind a table of functions: the real thing here, and one that loses and
 * tears writes in the simulator. One thread at a time uses a file; any thread may use the disk. */
#pragma once

#include "base/bytes.h"
#include "base/error.h"

/* An implementation embeds each of these as its first member. */
struct file_io {
    const struct file_io_ops *ops;
    const char *path; /* for messages */
};

struct file_io_handle {
    struct file_io *io;
};

struct file_io_ops {
    int (*list)(struct file_io *io, struct buffer *names, struct error *err);
    int (*load)(struct file_io *io, const char *name, struct buffer *content, struct error *err);
    int (*open)(struct file_io *io, const char *name, struct file_io_handle **file,
                struct error *err);
    int (*rename)(struct file_io *io, const char *from, const char *to, struct error *err);
    int (*remove)(struct file_io *io, const char *name, struct error *err);
    int (*sync_names)(struct file_io *io, struct error *err);
    uint64_t (*available)(struct file_io *io);
    int (*write)(struct file_io_handle *file, uint64_t offset, const struct slice *parts,
                 size_t count, struct error *err);
    int (*resize)(struct file_io_handle *file, uint64_t size, struct error *err);
    int (*sync)(struct file_io_handle *file, struct error *err);
    void (*close)(struct file_io_handle *file);
};

/* Opens a real directory, making it if it is missing. EBUSY if another process has it open. */
int file_io_open_directory(const char *path, struct file_io **io, struct error *err);
void file_io_close_directory(struct file_io *io);

/* Appends the files' names, each with buffer_put_slice(), in no particular order. */
static inline int file_io_list(struct file_io *io, struct buffer *names, struct error *err)
{
    return io->ops->list(io, names, err);
}

/* Appends a whole file. ENOENT if there is none. */
static inline int file_io_load(struct file_io *io, const char *name, struct buffer *content,
                               struct error *err)
{
    return io->ops->load(io, name, content, err);
}

/* Opens a file for writing, making an empty one if there is none. */
static inline int file_io_open(struct file_io *io, const char *name, struct file_io_handle **file,
                               struct error *err)
{
    return io->ops->open(io, name, file, err);
}

/* Replaces `to` atomically. */
static inline int file_io_rename(struct file_io *io, const char *from, const char *to,
                                 struct error *err)
{
    return io->ops->rename(io, from, to, err);
}

/* Succeeds also if there is no such file. */
static inline int file_io_remove(struct file_io *io, const char *name, struct error *err)
{
    return io->ops->remove(io, name, err);
}

/* Makes all earlier creations, renames and removals durable. */
static inline int file_io_sync_names(struct file_io *io, struct error *err)
{
    return io->ops->sync_names(io, err);
}

/* Free bytes; 0 if the disk cannot tell. */
static inline uint64_t file_io_available(struct file_io *io)
{
    return io->ops->available(io);
}

/* Writes the parts one after another. After a failure any of the bytes may have been written. */
static inline int file_io_write(struct file_io_handle *file, uint64_t offset,
                                const struct slice *parts, size_t count, struct error *err)
{
    return file->io->ops->write(file, offset, parts, count, err);
}

/* Cuts the file, or extends it with zeros whose space is reserved. */
static inline int file_io_resize(struct file_io_handle *file, uint64_t size, struct error *err)
{
    return file->io->ops->resize(file, size, err);
}

/* Makes the file's bytes and size durable. After a failure, what was written since the last
 * success may be lost even if a later sync succeeds: write it again. */
static inline int file_io_sync(struct file_io_handle *file, struct error *err)
{
    return file->io->ops->sync(file, err);
}

static inline void file_io_close(struct file_io_handle *file)
{
    file->io->ops->close(file);
}
