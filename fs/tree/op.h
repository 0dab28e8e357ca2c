/* Operations: what a client asks of a volume, and what it gets back. One struct serves them all;
 * each type says which fields it reads, and the rest stay zero. The numbers are on the wire.
 *
 * Permissions are the client's business, as with NFS. Reading changes no atime. An inode that does
 * not exist gives ESTALE, and damaged data gives ERROR_DAMAGED. */
#pragma once

#include "base/bytes.h"
#include "base/cursor.h"
#include "fs/format/attributes.h"

/* The most that one operation reads, writes or lists. */
#define OP_DATA_MAX ((size_t)1 << 20)

enum op_type {
    /* Reads of the tree. These also work on a view. */
    OP_LOOKUP = 1,   /* ino, name, path check -> attributes */
    OP_GETATTR = 2,  /* ino -> attributes, number (a directory's parent) */
    OP_READLINK = 3, /* ino -> data */
    /* ino, name (start after it; empty at first), length (the most entries) -> attributes, data
     * (see op_read_entry; in the order of names, without dots), number (1 if that was all) */
    OP_LIST = 4,
    OP_READ = 5,      /* ino, offset, length -> attributes, data (short only at the end) */
    OP_SEEK = 6,      /* ino, offset, OP_SEEK_HOLE -> number; ENXIO as lseek() */
    OP_GETXATTR = 7,  /* ino, name -> data */
    OP_LISTXATTR = 8, /* ino -> data (names, each with a NUL) */
    /* ino, path check, length -> attributes, data (the whole of a regular file that has at most
     * `length` bytes, else nothing). Of the present and with OP_HOLD, it keeps the inode until
     * OP_RELEASE.
     */
    OP_OPEN = 9,
    OP_STATFS = 10, /* -> data (see op_read_statfs) */

    /* Changes. Each happens exactly once, and gives the attributes of the inode that it names. */
    /* ino (the parent), name, path check, mode (with the type), uid, gid, rdev, data (a symbolic
     * link's target), OP_HOLD, OP_UNNAMED. A set-group-ID parent passes on its group. */
    OP_CREATE = 32,
    OP_LINK = 33,   /* ino (the parent), name, path check, ino2 (the file), OP_REPLACE */
    OP_UNLINK = 34, /* ino, name, path check */
    OP_RMDIR = 35,  /* ino, name, path check */
    /* ino, name, ino2, name2, path check, OP_NO_REPLACE or OP_EXCHANGE. Gives the moved inode. */
    OP_RENAME = 36,
    OP_SETATTR =
        37,        /* ino, path check, OP_SET_*, mode, uid, gid, length (the size), atime, mtime */
    OP_WRITE = 38, /* ino, offset or OP_APPEND, data -> number (where it went) */
    OP_PUNCH = 39, /* ino, offset, length, OP_KEEP_SIZE: makes the range a hole */
    /* ino, offset (the target), ino2, offset2 (the source), length -> number (bytes copied, which
     * may be fewer than asked). Shares chunks and keeps holes. */
    OP_CLONE = 40,
    OP_SETXATTR = 41,    /* ino, name, data, OP_NO_REPLACE or OP_MUST_EXIST */
    OP_REMOVEXATTR = 42, /* ino, name */

    /* The session. */
    OP_SYNC = 64,    /* answers when all of the session's earlier changes are durable */
    OP_RELEASE = 65, /* ino: ends one OP_HOLD; see session_release() */
    /* ino, owner, pid, offset, length (0 for no end), mode (enum lock_mode), OP_FLOCK, OP_WAIT
     * -> attributes; EAGAIN if another owner is in the way */
    OP_LOCK = 66,
    /* As OP_LOCK -> data (see op_read_lock; empty if nothing is in the way) */
    OP_TEST_LOCK = 67,
    OP_PIN = 68,   /* offset (a commit's time): keeps it from pruning; ENOENT if it is gone */
    OP_UNPIN = 69, /* offset */
    /* name (see node/engine/serving/command.h), name2 (arguments, a JSON object), data,
     * OP_ANY_NODE, OP_ONCE
     * -> text (JSON), data */
    OP_COMMAND = 70,
};

enum op_flags {
    OP_HOLD = 1 << 0,
    OP_UNNAMED = 1 << 1, /* like O_TMPFILE: no name until OP_LINK. Needs OP_HOLD. */
    OP_REPLACE = 1 << 2, /* atomically replaces a name that is not a directory */
    OP_NO_REPLACE = 1 << 3,
    OP_EXCHANGE = 1 << 4,
    OP_MUST_EXIST = 1 << 5,
    OP_APPEND = 1 << 6,
    OP_KEEP_SIZE = 1 << 7, /* with OP_SET_SIZE: the file may grow, but not shrink */
    OP_SEEK_HOLE = 1 << 8,
    OP_FLOCK = 1 << 9, /* flock() locks and POSIX locks do not see each other */
    OP_WAIT = 1 << 10,
    OP_ANY_NODE = 1 << 11, /* ask the node that was named first; the leader if it cannot say */
    OP_ONCE = 1 << 12,     /* a command that runs a job: exactly once, like a change */
    /* These three make OP_SETATTR, OP_WRITE, OP_PUNCH and OP_CLONE take privileges from anything
     * but a directory. A leader whose WELCOME lacks MESSAGE_DROPS_PRIVILEGES ignores them. */
    OP_DROP_SETID = 1 << 13,      /* set-user-ID, and set-group-ID if the group may execute */
    OP_DROP_SETGID = 1 << 14,     /* set-group-ID in any case */
    OP_DROP_CAPABILITY = 1 << 15, /* the attribute FS_XATTR_CAPABILITY */
    OP_SET_MODE = 1 << 16,
    OP_SET_UID = 1 << 17,
    OP_SET_GID = 1 << 18,
    OP_SET_SIZE = 1 << 19, /* also sets mtime to now, unless it is given */
    OP_SET_ATIME = 1 << 20,
    OP_SET_MTIME = 1 << 21,
    OP_SET_ATIME_NOW = 1 << 22,
    OP_SET_MTIME_NOW = 1 << 23,
};

enum lock_mode {
    LOCK_MODE_NONE = 0, /* unlock */
    LOCK_MODE_SHARED = 1,
    LOCK_MODE_EXCLUSIVE = 2,
};

struct op {
    enum op_type type;
    uint32_t flags;
    int64_t view; /* 0 for the present, or the exact time of a commit: ESTALE once it is pruned */
    uint64_t ino;
    uint64_t ino2;
    uint64_t offset;
    uint64_t offset2;
    uint64_t length;
    uint64_t rdev;
    uint64_t owner;
    uint32_t pid;
    uint32_t mode;
    uint32_t uid;
    uint32_t gid;
    struct timestamp atime;
    struct timestamp mtime;
    struct slice name;
    struct slice name2;
    struct slice data;
    /* Optional: the cached names by which the client reached the inodes; see op_put_step(). If one
     * no longer holds, the operation does nothing and fails with ESTALE, and `number` is the inode
     * of that step. */
    struct slice path_check;
};

struct op_result {
    int code; /* 0 or an errno value */
    struct attributes attributes;
    uint64_t number;
    struct slice text; /* a failure's message, if it has more to say than its code */
    struct slice data;
};

static inline bool op_is_read(enum op_type type)
{
    return type >= OP_LOOKUP && type <= OP_STATFS;
}

static inline bool op_is_change(enum op_type type)
{
    return type >= OP_CREATE && type <= OP_REMOVEXATTR;
}

/* What the OP_DROP_* flags among `flags` leave of a mode. */
uint32_t op_unprivileged_mode(uint32_t mode, uint32_t flags);

void op_put_attributes(struct buffer *out, const struct attributes *attributes);
struct attributes op_read_attributes(struct cursor *cursor);

/* One step of a path check: `name` in `parent` is `ino`. */
struct op_step {
    uint64_t parent;
    struct slice name;
    uint64_t ino;
};

void op_put_step(struct buffer *path_check, const struct op_step *step);
struct op_step op_read_step(struct cursor *cursor);

/* One entry of a listing. Read them while cursor_more(). If the entry's own DNode is damaged, its
 * attributes hold only `ino` and the type bits of `mode`, and `version` is 0. */
struct op_entry {
    struct slice name;
    struct attributes attributes;
};

void op_put_entry(struct buffer *out, const struct op_entry *entry);
struct op_entry op_read_entry(struct cursor *cursor);

/* In bytes. Without a maximum size, `size` is what is used and what the host has free. */
struct op_statfs {
    uint64_t size;
    uint64_t used;
    uint64_t free;
    uint64_t stored; /* after deduplication and compression, with history */
    uint64_t inodes;
};

void op_put_statfs(struct buffer *out, const struct op_statfs *statfs);
struct op_statfs op_read_statfs(struct cursor *cursor);

/* A lock on the bytes from `start` to `end`, both included. */
struct op_lock {
    uint64_t ino;
    uint64_t owner;
    uint64_t start;
    uint64_t end; /* UINT64_MAX for no end */
    uint32_t pid; /* OP_TEST_LOCK gives 0 for a process of another session */
    enum lock_mode mode;
    bool flock;
};

void op_put_lock(struct buffer *out, const struct op_lock *lock);
struct op_lock op_read_lock(struct cursor *cursor);

/* Something that a commit changed: the entry `name` of the directory `ino`, or with no name the
 * inode itself. Inode 0 stands for "anything may have changed". */
struct op_notice {
    uint64_t ino;
    struct slice name;
};

void op_put_notice(struct buffer *out, const struct op_notice *notice);
struct op_notice op_read_notice(struct cursor *cursor);
