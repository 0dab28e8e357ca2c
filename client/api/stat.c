#include "client/api/stat.h"

#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "client/handle.h"

static struct varve_time time_of(struct timestamp time)
{
    return (struct varve_time){time.seconds, time.nanos};
}

void stat_from_attributes(const struct attributes *attributes, struct varve_stat *stat)
{
    *stat = (struct varve_stat){
        .ino = attributes->ino,
        .mode = attributes->mode,
        .nlink = attributes->nlink,
        .uid = attributes->uid,
        .gid = attributes->gid,
        .rdev = attributes->rdev,
        .size = attributes->size,
        .allocated = attributes->allocated,
        .atime = time_of(attributes->atime),
        .mtime = time_of(attributes->mtime),
        .ctime = time_of(attributes->ctime),
        .version = attributes->version,
        .change = attributes->change,
    };
}

struct op stat_to_setattr(uint64_t ino, unsigned fields, const struct varve_stat *stat)
{
    static const uint32_t flags[][2] = {
        {VARVE_SET_MODE, OP_SET_MODE},   {VARVE_SET_UID, OP_SET_UID},
        {VARVE_SET_GID, OP_SET_GID},     {VARVE_SET_SIZE, OP_SET_SIZE},
        {VARVE_SET_ATIME, OP_SET_ATIME}, {VARVE_SET_MTIME, OP_SET_MTIME},
    };
    struct op op = {
        .type = OP_SETATTR,
        .ino = ino,
        .mode = stat->mode & ALLPERMS,
        .uid = stat->uid,
        .gid = stat->gid,
        .length = stat->size,
        .atime = {stat->atime.seconds, stat->atime.nanos},
        .mtime = {stat->mtime.seconds, stat->mtime.nanos},
    };
    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        op.flags |= (fields & flags[i][0]) ? flags[i][1] : 0;
    }
    return op;
}

int stat_set_xattr(struct varve *handle, const char *path, uint64_t ino, const char *name,
                   const void *value, size_t size, struct error *err)
{
    if (strlen(name) > FS_XATTR_NAME_MAX || size > FS_XATTR_VALUE_MAX) {
        return error_set(err, E2BIG, "%s: an attribute's name has at most %d bytes, its value %d",
                         path, FS_XATTR_NAME_MAX, FS_XATTR_VALUE_MAX);
    }
    struct op op = {
        .type = value != NULL ? OP_SETXATTR : OP_REMOVEXATTR,
        .ino = ino,
        .name = slice_of_string(name),
        .data = slice_of(value, value != NULL ? size : 0),
    };
    return handle_run_on(handle, path, &op, NULL, err);
}
