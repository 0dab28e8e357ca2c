/* One directory of files, behind a table of functions: the real thing here, and one that loses and
 * tears writes in the simulator. One thread at a time uses a file; any thread may use the disk. */
#pragma once

#include "base/bytes.h"
#include "base/error.h"

/* An implementation embeds each of these as its first member. */
struct disk {
    const struct disk_ops *ops;
    const char *path; /* for messages */
};

struct disk_file {
    struct disk *disk;
};

struct disk_ops {
    int (*list)(struct disk *disk, struct buffer *names, struct error *err);
    int (*load)(struct disk *disk, const char *name, struct buffer *content, struct error *err);
    int (*open)(struct disk *disk, const char *name, struct disk_file **file, struct error *err);
    int (*rename)(struct disk *disk, const char *from, const char *to, struct error *err);
    int (*remove)(struct disk *disk, const char *name, struct error *err);
    int (*sync_names)(struct disk *disk, struct error *err);
    uint64_t (*available)(struct disk *disk);
    int (*write)(struct disk_file *file, uint64_t offset, const struct slice *parts, size_t count,
                 struct error *err);
    int (*resize)(struct disk_file *file, uint64_t size, struct error *err);
    int (*sync)(struct disk_file *file, struct error *err);
    void (*close)(struct disk_file *file);
};

/* Opens a real directory, making it if it is missing. EBUSY if another process has it open. */
int disk_open_directory(const char *path, struct disk **disk, struct error *err);
void disk_close_directory(struct disk *disk);

/* Appends the files' names, each with buffer_put_slice(), in no particular order. */
static inline int disk_list(struct disk *disk, struct buffer *names, struct error *err)
{
    return disk->ops->list(disk, names, err);
}

/* Appends a whole file. ENOENT if there is none. */
static inline int disk_load(struct disk *disk, const char *name, struct buffer *content,
                            struct error *err)
{
    return disk->ops->load(disk, name, content, err);
}

/* Opens a file for writing, making an empty one if there is none. */
static inline int disk_open(struct disk *disk, const char *name, struct disk_file **file,
                            struct error *err)
{
    return disk->ops->open(disk, name, file, err);
}

/* Replaces `to` atomically. */
static inline int disk_rename(struct disk *disk, const char *from, const char *to,
                              struct error *err)
{
    return disk->ops->rename(disk, from, to, err);
}

/* Succeeds also if there is no such file. */
static inline int disk_remove(struct disk *disk, const char *name, struct error *err)
{
    return disk->ops->remove(disk, name, err);
}

/* Makes all earlier creations, renames and removals durable. */
static inline int disk_sync_names(struct disk *disk, struct error *err)
{
    return disk->ops->sync_names(disk, err);
}

/* Free bytes; 0 if the disk cannot tell. */
static inline uint64_t disk_available(struct disk *disk)
{
    return disk->ops->available(disk);
}

/* Writes the parts one after another. After a failure any of the bytes may have been written. */
static inline int disk_write(struct disk_file *file, uint64_t offset, const struct slice *parts,
                             size_t count, struct error *err)
{
    return file->disk->ops->write(file, offset, parts, count, err);
}

/* Cuts the file, or extends it with zeros whose space is reserved. */
static inline int disk_resize(struct disk_file *file, uint64_t size, struct error *err)
{
    return file->disk->ops->resize(file, size, err);
}

/* Makes the file's bytes and size durable. After a failure, what was written since the last
 * success may be lost even if a later sync succeeds: write it again. */
static inline int disk_sync(struct disk_file *file, struct error *err)
{
    return file->disk->ops->sync(file, err);
}

static inline void disk_close(struct disk_file *file)
{
    file->disk->ops->close(file);
}
