#include "client/api/stat.h"

#include <sys/stat.h>

#include "base/memory.h"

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
