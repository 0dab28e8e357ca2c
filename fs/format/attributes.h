/* What stat() tells of an inode, and the limits of a tree. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/runtime.h"

#define FS_ROOT_INO 1
#define FS_INO_LIMIT (UINT64_C(1) << 48) /* inode numbers are below this */
#define FS_NAME_MAX 255
#define FS_RESERVED_NAME ".varve-history"
#define FS_SYMLINK_MAX 4095
#define FS_LINK_MAX 4096 /* names of one file */
#define FS_FILE_SIZE_MAX (UINT64_C(1) << 60)
#define FS_USED_MAX (4 * FS_FILE_SIZE_MAX) /* of a volume: clones could overflow the sums */
#define FS_XATTR_CAPABILITY "security.capability"
#define FS_XATTR_NAME_MAX 255
#define FS_XATTR_VALUE_MAX 65536
#define FS_XATTR_TOTAL_MAX 131072 /* names and values of one inode */

struct timestamp {
    int64_t seconds;
    uint32_t nanos;
};

/* `nanos` is not negative. */
static inline struct timestamp timestamp_of(int64_t nanos)
{
    return (struct timestamp){nanos / NANOS_PER_SECOND, (uint32_t)(nanos % NANOS_PER_SECOND)};
}

static inline bool timestamp_equal(struct timestamp a, struct timestamp b)
{
    return a.seconds == b.seconds && a.nanos == b.nanos;
}

struct attributes {
    uint64_t ino;
    uint32_t mode;
    uint32_t nlink; /* a directory's is 2 and its subdirectories; an orphan's is 0 */
    uint32_t uid;
    uint32_t gid;
    uint64_t rdev;
    uint64_t size;      /* a directory's is its number of entries */
    uint64_t allocated; /* the bytes of a regular file that are not holes */
    struct timestamp atime;
    struct timestamp mtime;
    struct timestamp ctime;
    uint64_t version; /* 1 in the commit that made it, and 1 more in each that changed it */
    uint64_t change;  /* names the last change: equal values mean an equal inode */
    bool has_xattrs;
};
