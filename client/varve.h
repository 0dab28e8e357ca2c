/* libvarve: one API over a volume of a cluster, a local store and a single-file disk.
 *
 * Calls block, and any number of threads may use one handle at once. A handle does not survive
 * fork(). A call returns 0 or a positive errno value; on failure it fills `err`, which may be NULL,
 * with that value and one line for people. These codes have a meaning of their own:
 *
 *   ENOKEY           the volume is encrypted, and no passphrase was given
 *   EKEYREJECTED     the access key or the passphrase is wrong
 *   EBUSY            another process has the local store or the disk open
 *   ETIMEDOUT        the cluster has had no leader for the handle's timeout
 *   EBADMSG          stored bytes are damaged
 *   EPROTONOSUPPORT  the store has a newer format
 *   ESTALE           the file is gone, or the view has been pruned
 *   ECANCELED        a progress callback asked to stop
 *
 * Paths and names are bytes that end with NUL, in no particular encoding. Every path starts at the
 * volume's root, with or without a leading slash, and neither `..` nor a symbolic link leads out of
 * the volume. Modes and owners are stored but not enforced: the access key's role decides.
 *
 * A `view` is VARVE_PRESENT or the exact time of a commit. Times are nanoseconds since 1970.
 *
 * A change is visible when its call returns, and durable after varve_commit() or varve_close().
 *
 * Structs keep their size in every release: new fields take the place of `reserved`. Zero is the
 * default of every field, so start each struct that you pass in from {0}; a pointer to options may
 * be NULL. What a callback is given is valid only during the call. Unless a comment says otherwise,
 * callbacks run on the caller's thread and may use the handle. */
#ifndef VARVE_H
#define VARVE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define VARVE_API __attribute__((visibility("default")))

#ifdef VARVE_INTERNAL /* Varve's own code has the same struct under a shorter name. */
#include "base/error.h"
typedef struct error varve_error;
#else
typedef struct varve_error {
    int code;
    char message[512];
} varve_error;
#endif

#define VARVE_PRESENT INT64_C(0)

/* The release of the library, such as "1.2.3". */
VARVE_API const char *varve_release(void);

/* Progress */

struct varve_progress {
    uint64_t items; /* done so far: files, directories or objects */
    uint64_t bytes;
    uint64_t total_items; /* 0 if unknown */
    uint64_t total_bytes; /* 0 if unknown */
    const char *path;     /* being worked on; may be NULL */
    uint64_t reserved[4];
};

/* Called often, so keep it cheap. Return false to end the work with ECANCELED. */
typedef bool varve_progress_fn(void *arg, const struct varve_progress *progress);

/* Opening a store */

struct varve;

enum varve_open_flags {
    /* Changes fail with EROFS. Opening needs no quorum, and works on read-only media. */
    VARVE_READ_ONLY = 1 << 0,
    /* Makes a missing local LevelDB store, with default settings. */
    VARVE_CREATE = 1 << 1,
    /* An encrypted volume opens without its passphrase; see varve_unlock(). */
    VARVE_ALLOW_LOCKED = 1 << 2,
    /* For calls about the cluster alone. Opening then contacts no node. */
    VARVE_NO_VOLUME = 1 << 3,
    /* Allows varve_watch(). */
    VARVE_WATCH = 1 << 4,
};

#define VARVE_WAIT_FOREVER UINT64_MAX

struct varve_options {
    uint64_t flags;             /* enum varve_open_flags */
    const char *key_file;       /* a cluster's access key */
    const char *passphrase;     /* here and elsewhere, blanks around one do not count */
    uint64_t timeout_ms;        /* how long calls wait for a leader; a minute by default */
    uint64_t busy_timeout_ms;   /* how long to wait for a local store in use; 3 s by default */
    uint64_t flush_interval_ms; /* between commits of a local store or a disk; 1 s by default */
    uint64_t reserved[8];
};

/* `store` is varve://HOST:PORT[,HOST:PORT...][/VOLUME] for a cluster, a path that ends in .varve
 * for a disk, or any other path for a local LevelDB directory. */
VARVE_API int varve_open(const char *store, const struct varve_options *options,
                         struct varve **handle, varve_error *err);
/* Commits, and frees the handle whatever the result. Fails if any change was lost. No other call
 * may be running on the handle, and its files must be closed. Accepts NULL. */
VARVE_API int varve_close(struct varve *handle, varve_error *err);
/* Returns when every change made through the handle is durable. */
VARVE_API int varve_commit(struct varve *handle, varve_error *err);
/* Opens a locked volume. No other call may be running on the handle. */
VARVE_API int varve_unlock(struct varve *handle, const char *passphrase, varve_error *err);

/* Volumes and disks */

enum varve_kind {
    VARVE_CLUSTER = 1,
    VARVE_LOCAL = 2,
    VARVE_DISK = 3
};
enum varve_codec {
    VARVE_ZSTD = 0,
    VARVE_LZ4 = 1,
    VARVE_UNCOMPRESSED = 2
};
enum varve_hash {
    VARVE_SHA256 = 0,
    VARVE_SHA1 = 1
};

struct varve_format {
    uint64_t max_size;   /* of the present tree, in bytes; 0 for no limit */
    uint32_t chunk_size; /* a power of two from 512 to 524288; 4096 by default */
    uint32_t codec;      /* enum varve_codec */
    uint32_t hash;       /* enum varve_hash */
    bool encrypted;
    uint64_t reserved[4];
};

struct varve_volume {
    char name[256]; /* a volume's, or the file name of a disk or a local store */
    uint32_t kind;  /* enum varve_kind */
    bool locked;
    struct varve_format format;
    int64_t created;
    /* Only varve_list_volumes() fills these. */
    int64_t changed;     /* the time of the last commit */
    uint64_t used;       /* as in struct varve_space */
    uint64_t stored;     /* likewise */
    varve_error failure; /* unless its code is 0, why nothing but the name and kind is known */
    uint64_t reserved[8];
};

/* In bytes. Without a maximum size, `size` is `used` plus what the host has free. */
struct varve_space {
    uint64_t size;
    uint64_t used; /* by the present tree */
    uint64_t free;
    uint64_t stored; /* after deduplication and compression, with history */
    uint64_t inodes;
    uint64_t reserved[4];
};

/* Makes the volume, disk or local store that `store` names; EEXIST if anything is there. An
 * encrypted one takes the passphrase in `options`. */
VARVE_API int varve_create(const char *store, const struct varve_options *options,
                           const struct varve_format *format, varve_error *err);
/* Deletes it with all of its history. Refuses a path that is no Varve store. */
VARVE_API int varve_destroy(const char *store, const struct varve_options *options,
                            varve_error *err);

/* Return false to end the listing. */
typedef bool varve_volume_fn(void *arg, const struct varve_volume *volume);
/* Visits, by name, the volumes of a cluster, the disks in a directory, or one store itself. */
VARVE_API int varve_list_volumes(const char *place, const struct varve_options *options,
                                 varve_volume_fn *visit, void *arg, varve_error *err);

/* The handle's volume, as the handle last knew it. */
VARVE_API void varve_describe(struct varve *handle, struct varve_volume *volume);
VARVE_API int varve_space(struct varve *handle, struct varve_space *space, varve_error *err);
/* Sets the maximum size; 0 removes it. */
VARVE_API int varve_resize(struct varve *handle, uint64_t max_size, varve_error *err);
/* Gives the space of pruned history back to the host. A cluster does so by itself. */
VARVE_API int varve_compact(struct varve *handle, varve_progress_fn *progress, void *arg,
                            varve_error *err);
/* The volume is unlocked. Rewrites no data. */
VARVE_API int varve_change_passphrase(struct varve *handle, const char *passphrase,
                                      varve_error *err);

/* The cluster */

/* The leader and the nodes, as the JSON that `varve status --json` prints. Needs no quorum. The
 * caller frees `json` with free(). */
VARVE_API int varve_cluster_status(struct varve *handle, char **json, varve_error *err);

/* Names and attributes */

struct varve_time {
    int64_t seconds;
    uint32_t nanos;
};

struct varve_stat {
    uint64_t ino;
    uint32_t mode; /* as in stat(2), with the type */
    uint32_t nlink;
    uint32_t uid;
    uint32_t gid;
    uint64_t rdev;
    uint64_t size;      /* a directory's is its number of entries */
    uint64_t allocated; /* the bytes of a regular file that are not holes */
    struct varve_time atime;
    struct varve_time mtime;
    struct varve_time ctime;
    uint64_t version; /* counts the commits that changed it */
    uint64_t change;  /* equal values mean an unchanged inode */
    uint64_t reserved[4];
};

/* Each call says which of these it takes. */
enum varve_flags {
    VARVE_NO_FOLLOW = 1 << 0, /* a symbolic link at the end of the path is not followed */
    VARVE_PARENTS = 1 << 1,   /* makes missing parents, and accepts an existing directory */
    VARVE_REPLACE = 1 << 2,   /* an existing destination is replaced rather than EEXIST */
    VARVE_RECURSIVE = 1 << 3, /* a directory is taken with all that it holds */
    VARVE_WRITE = 1 << 4,     /* the file is opened for writing too */
};

/* Takes VARVE_NO_FOLLOW. */
VARVE_API int varve_stat(struct varve *handle, int64_t view, const char *path, unsigned flags,
                         struct varve_stat *stat, varve_error *err);
/* The caller frees `target` with free(). */
VARVE_API int varve_read_link(struct varve *handle, int64_t view, const char *path, char **target,
                              varve_error *err);

/* Return false to end the listing. */
typedef bool varve_entry_fn(void *arg, const char *name, const struct varve_stat *stat);
/* Visits a directory's entries in the order of their bytes, without `.` and `..`, from the first
 * name past `after` (NULL for all). */
VARVE_API int varve_list(struct varve *handle, int64_t view, const char *path, const char *after,
                         varve_entry_fn *visit, void *arg, varve_error *err);

/* What these make belongs to the calling process's user. No umask applies. */
/* Takes VARVE_PARENTS. */
VARVE_API int varve_mkdir(struct varve *handle, const char *path, uint32_t mode, unsigned flags,
                          varve_error *err);
VARVE_API int varve_symlink(struct varve *handle, const char *target, const char *path,
                            varve_error *err);
VARVE_API int varve_hard_link(struct varve *handle, const char *existing, const char *path,
                              varve_error *err);
/* Takes VARVE_REPLACE. */
VARVE_API int varve_rename(struct varve *handle, const char *from, const char *to, unsigned flags,
                           varve_error *err);

enum varve_fields {
    VARVE_SET_MODE = 1 << 0,
    VARVE_SET_UID = 1 << 1,
    VARVE_SET_GID = 1 << 2,
    VARVE_SET_SIZE = 1 << 3,
    VARVE_SET_ATIME = 1 << 4,
    VARVE_SET_MTIME = 1 << 5,
};

/* Sets the `fields` to their values in `stat`. Takes VARVE_NO_FOLLOW. */
VARVE_API int varve_set_stat(struct varve *handle, const char *path, unsigned flags,
                             unsigned fields, const struct varve_stat *stat, varve_error *err);

/* Return false to end the listing. */
typedef bool varve_xattr_fn(void *arg, const char *name, const void *value, size_t size);
/* These two act on a symbolic link itself. A NULL `value` removes the attribute. */
VARVE_API int varve_list_xattrs(struct varve *handle, int64_t view, const char *path,
                                varve_xattr_fn *visit, void *arg, varve_error *err);
VARVE_API int varve_set_xattr(struct varve *handle, const char *path, const char *name,
                              const void *value, size_t size, varve_error *err);

/* Files */

/* An open regular file. It stays readable if its name is removed. One thread uses it at a time. */
struct varve_file;

/* Takes VARVE_WRITE. `stat` may be NULL. */
VARVE_API int varve_file_open(struct varve *handle, int64_t view, const char *path, unsigned flags,
                              struct varve_file **file, struct varve_stat *stat, varve_error *err);
/* Starts an empty file that has no name until varve_file_publish(). If that is never called, or
 * the process dies first, nothing is left. Takes VARVE_REPLACE. */
VARVE_API int varve_file_create(struct varve *handle, const char *path, uint32_t mode,
                                unsigned flags, struct varve_file **file, varve_error *err);
/* `count` is less than `size` only at the end of the file. */
VARVE_API int varve_file_read(struct varve_file *file, uint64_t offset, void *data, size_t size,
                              size_t *count, varve_error *err);
/* Writes behind, in bounded memory: a failure may be reported by a later call on the file. */
VARVE_API int varve_file_write(struct varve_file *file, uint64_t offset, const void *data,
                               size_t size, varve_error *err);
/* As varve_set_stat(), after the writes so far. */
VARVE_API int varve_file_set_stat(struct varve_file *file, unsigned fields,
                                  const struct varve_stat *stat, varve_error *err);
/* As varve_set_xattr(), after the writes so far. */
VARVE_API int varve_file_set_xattr(struct varve_file *file, const char *name, const void *value,
                                   size_t size, varve_error *err);
/* Gives a created file its name, atomically, unless a write to it has failed. */
VARVE_API int varve_file_publish(struct varve_file *file, varve_error *err);
/* Frees the file whatever the result. Fails if a write did. Accepts NULL. */
VARVE_API int varve_file_close(struct varve_file *file, varve_error *err);

/* Trees */

struct varve_tree_options {
    uint64_t flags; /* enum varve_flags */
    varve_progress_fn *progress;
    /* Hears, in one line, of each thing that a copy leaves out because the destination cannot hold
     * it, such as a device or an extended attribute. */
    void (*warn)(void *arg, const char *message);
    void *arg;
    uint64_t reserved[6];
};

/* These three copy a file or, with VARVE_RECURSIVE, a tree; `to` names the copy. They keep modes,
 * times, owners (on the host, where permitted), hard and symbolic links, special files, holes and
 * extended attributes. With VARVE_REPLACE, files replace files and directories merge. They take
 * VARVE_NO_FOLLOW for `from` itself, and never follow a link below `from` or `to`. A file appears
 * only when it is whole; after a failure, the files that were finished stay. */
VARVE_API int varve_import(struct varve *handle, const char *from, const char *to,
                           const struct varve_tree_options *options, varve_error *err);
VARVE_API int varve_export(struct varve *handle, int64_t view, const char *from, const char *to,
                           const struct varve_tree_options *options, varve_error *err);
/* Within one volume the copy shares the original's chunks. */
VARVE_API int varve_copy(struct varve *source, int64_t view, const char *from, struct varve *target,
                         const char *to, const struct varve_tree_options *options,
                         varve_error *err);
/* Removes a file, a link or an empty directory; with VARVE_RECURSIVE, a tree. */
VARVE_API int varve_remove(struct varve *handle, const char *path,
                           const struct varve_tree_options *options, varve_error *err);

/* A file with several names counts once. */
struct varve_usage {
    uint64_t files; /* all that is not a directory */
    uint64_t directories;
    uint64_t size;      /* the sum of the files' sizes */
    uint64_t allocated; /* the same without holes */
    uint64_t reserved[4];
};

VARVE_API int varve_measure(struct varve *handle, int64_t view, const char *path,
                            const struct varve_tree_options *options, struct varve_usage *usage,
                            varve_error *err);

/* Search */

enum varve_find_flags {
    VARVE_FIND_IGNORE_CASE = 1 << 0, /* by Unicode's simple case folding */
    VARVE_FIND_REGEX = 1 << 1,       /* the pattern is a PCRE2 regular expression */
    VARVE_FIND_NO_RECURSE = 1 << 2,
};

struct varve_query {
    /* A name matches if it contains this; or, if this holds `*`, `?` or `[...]`, if all of the name
     * matches it as a glob. */
    const char *pattern;
    uint64_t flags;              /* enum varve_find_flags */
    varve_progress_fn *progress; /* counts the names that were tried */
    uint64_t reserved[4];
};

/* `type` is the S_IFMT bits of the mode. Return false to end the search. */
typedef bool varve_match_fn(void *arg, const char *path, uint32_t type);
/* Visits the absolute path of each match below the directory `path`, as it is found. The search
 * runs on the node, and sees one commit. `arg` goes to both callbacks. */
VARVE_API int varve_find(struct varve *handle, int64_t view, const char *path,
                         const struct varve_query *query, varve_match_fn *visit, void *arg,
                         varve_error *err);

/* History */

struct varve_moment {
    int64_t commit; /* the view */
    int64_t asked;  /* the time that the spelling stands for */
    /* Commits between the two may have been pruned, so the tree at `asked` may have been another.
     * Tell the user which commit this is. */
    bool thinned;
    uint64_t reserved[4];
};

/* Finds the last commit at or before a time, in any spelling that `varve -t` takes, or a snapshot's
 * commit. "now" commits first. Fails with ENOENT for an unknown name or a time before all commits,
 * ERANGE for an ambiguous or impossible date, and ETIMEDOUT, within seconds, if there is no leader
 * and the node's own history ends earlier. */
VARVE_API int varve_find_moment(struct varve *handle, const char *spelling,
                                struct varve_moment *moment, varve_error *err);
/* The same for the start of a period, such as the first view of varve_diff(). A time before the
 * volume began gives its oldest commit, with `thinned` set if earlier ones were pruned. */
VARVE_API int varve_find_start(struct varve *handle, const char *spelling,
                               struct varve_moment *moment, varve_error *err);

/* The newest commit that the named node holds, which may lag. Needs no quorum. */
VARVE_API int varve_newest_commit(struct varve *handle, int64_t *commit, varve_error *err);

struct varve_head {
    int64_t time;
    int64_t previous; /* the commit before, which may have been pruned; 0 for the first */
    uint64_t version; /* counts the commits */
    uint64_t replica; /* the node that made it */
    uint64_t used;    /* as in struct varve_space */
    uint64_t inodes;
    const char *signature; /* of the root's DNode */
    uint64_t reserved[4];
};

/* Return false to end the listing. */
typedef bool varve_head_fn(void *arg, const struct varve_head *head);
/* Visits the commits at or before the time `until`, newest first. In this and the calls below, a
 * time or view of VARVE_PRESENT commits first and means the newest commit. */
VARVE_API int varve_list_commits(struct varve *handle, int64_t until, varve_head_fn *visit,
                                 void *arg, varve_error *err);

#define VARVE_TIMELINE_MAX 4096

struct varve_bucket {
    int64_t start; /* it ends where the next one starts */
    uint64_t commits;
    int64_t last; /* the time of its last commit, or 0 */
    uint64_t reserved[2];
};

/* Fills `count` buckets of equal length that cover the times from `from` to `to`, both included.
 * A `from` of 0 is the oldest commit. `count` is from 1 to VARVE_TIMELINE_MAX. */
VARVE_API int varve_timeline(struct varve *handle, int64_t from, int64_t to,
                             struct varve_bucket *buckets, size_t count, varve_error *err);

struct varve_version {
    int64_t time;     /* the first retained commit that has this version: a view */
    int64_t removed;  /* the commit by which it was deleted, or 0 */
    const char *path; /* that it had at `time` */
    const char *signature;
    struct varve_stat stat;
    uint64_t reserved[4];
};

/* Return false to end the listing. */
typedef bool varve_version_fn(void *arg, const struct varve_version *version);
/* Visits the versions of `path` up to `view`, newest first, through renames, replacements and
 * deletions. A link at the end of the path is not followed. ENOENT if there are none. */
VARVE_API int varve_log(struct varve *handle, int64_t view, const char *path,
                        varve_version_fn *visit, void *arg, varve_error *err);

enum varve_difference_kind {
    VARVE_ADDED = 1,
    VARVE_CHANGED = 2,
    VARVE_RENAMED = 3,
    VARVE_REMOVED = 4
};

struct varve_difference {
    uint32_t kind;        /* enum varve_difference_kind */
    uint32_t type;        /* the S_IFMT bits of the mode */
    const char *path;     /* in the second view; in the first if it was removed */
    const char *old_path; /* in the first view, if it was renamed; else NULL */
    bool content_changed; /* of a changed or renamed file: not just its name or attributes */
    uint64_t size;        /* 0 for a directory, and if it was removed */
    uint64_t old_size;    /* 0 for a directory, and if it was added */
    uint64_t reserved[4];
};

/* Return false to end the listing. */
typedef bool varve_difference_fn(void *arg, const struct varve_difference *difference);
/* Visits, in no particular order, what differs between two views at or below `path` (NULL for all).
 * A renamed directory is one difference. Costs in proportion to the change, not the tree. */
VARVE_API int varve_diff(struct varve *handle, int64_t from, int64_t to, const char *path,
                         varve_difference_fn *visit, void *arg, varve_error *err);

struct varve_restored {
    int64_t commit;   /* the new version; 0 if there was nothing to change */
    uint64_t written; /* files and directories brought back or changed */
    uint64_t removed; /* those that were not there at the time */
    uint64_t reserved[4];
};

/* Makes `path` what it was at `view`, in one commit, and copies no data. Missing parents come back
 * too. With `to`, which must not exist, it goes there instead. `to` and `restored` may be NULL. */
VARVE_API int varve_restore(struct varve *handle, int64_t view, const char *path, const char *to,
                            struct varve_restored *restored, varve_error *err);
/* Makes an empty root the new version. The old tree stays in history. */
VARVE_API int varve_reset(struct varve *handle, varve_error *err);

struct varve_snapshot {
    const char *name;
    int64_t commit;
    int64_t created;
    uint64_t reserved[4];
};

/* Names the commit `view`, and keeps it from pruning. `commit`, which may be NULL, gets its time.
 */
VARVE_API int varve_snapshot_create(struct varve *handle, const char *name, int64_t view,
                                    int64_t *commit, varve_error *err);
VARVE_API int varve_snapshot_delete(struct varve *handle, const char *name, varve_error *err);
/* Return false to end the listing. */
typedef bool varve_snapshot_fn(void *arg, const struct varve_snapshot *snapshot);
/* Oldest commit first. */
VARVE_API int varve_list_snapshots(struct varve *handle, varve_snapshot_fn *visit, void *arg,
                                   varve_error *err);

/* Give one of `before` and `keep`. The present, snapshots and mounted views always stay. */
struct varve_prune_options {
    const char *before; /* a spelling, as for varve_find_moment(): that moment and all later stay */
    const char *keep;   /* a policy, such as "all:1d,hourly:30d,daily:forever" */
    bool dry_run;       /* only works out what would go */
    varve_progress_fn *progress; /* counts objects. Cancelling stops the wait, not the work. */
    void *arg;
    uint64_t reserved[4];
};

struct varve_pruned {
    uint64_t commits_removed;
    uint64_t commits_kept;
    uint64_t commits_held; /* of those kept: only for a snapshot or a view */
    uint64_t objects_removed;
    uint64_t bytes_freed; /* on each node */
    uint64_t reserved[4];
};

/* Forgets commits, and returns when the objects that only they needed are deleted. The volume may
 * be locked. `pruned` may be NULL. */
VARVE_API int varve_prune(struct varve *handle, const struct varve_prune_options *options,
                          struct varve_pruned *pruned, varve_error *err);
/* The policy by which the volume prunes itself. NULL, the default, keeps everything. The caller
 * frees what it gets with free(). */
VARVE_API int varve_set_retention(struct varve *handle, const char *policy, varve_error *err);
VARVE_API int varve_get_retention(struct varve *handle, char **policy, varve_error *err);

struct varve_retimed {
    uint64_t commits; /* that were in the future */
    int64_t clock;    /* the store's */
    int64_t newest;   /* the time that the newest commit had */
    uint64_t reserved[5];
};

/* Gives the commits that a fast clock has put in the future times that have been, so that later
 * ones get true times. It cannot be undone, and trusts the store's clock: ERANGE if this machine's
 * disagrees. EBUSY for a linked disk, and while such a commit is mounted. `retimed` may be NULL. */
VARVE_API int varve_retime(struct varve *handle, bool dry_run, struct varve_retimed *retimed,
                           varve_error *err);

/* Offline copies */

enum varve_conflict_policy {
    VARVE_KEEP_BOTH = 0,
    VARVE_SERVER_WINS = 1 /* the disk's version stays only in the disk's history */
};

enum varve_conflict_kind {
    VARVE_BOTH_CHANGED = 1,
    VARVE_DELETED_ON_DISK = 2,   /* and changed on the server */
    VARVE_DELETED_ON_SERVER = 3, /* and changed on the disk */
    VARVE_BOTH_RENAMED = 4,
    VARVE_NAME_TAKEN = 5,
    VARVE_MOVED_INTO_EACH_OTHER = 6,
    VARVE_ATTRIBUTES_DIFFER = 7 /* of a directory */
};

struct varve_conflict {
    uint32_t kind;       /* enum varve_conflict_kind */
    const char *reason;  /* the kind, in a few words for people */
    const char *path;    /* that it had on the disk */
    const char *kept_as; /* where the disk's version is now; NULL if nowhere, and in a dry run */
    uint64_t reserved[4];
};

struct varve_sync_options {
    /* The cluster's access key. If it is NULL or refused, the one that the link remembers is tried.
     */
    const char *key_file;
    uint64_t timeout_ms;  /* as in struct varve_options */
    uint32_t on_conflict; /* enum varve_conflict_policy */
    bool dry_run;         /* reports what a sync would do, and changes neither side */
    bool given_key_only;  /* the key that the link remembers is never tried */
    /* Counts the objects that have moved. Its `path` is a few words on what is being done. */
    varve_progress_fn *progress;
    void (*conflict)(void *arg, const struct varve_conflict *conflict);
    /* Hears of each change that was sent to the server, or else received from it. */
    void (*change)(void *arg, bool sent, const struct varve_difference *difference);
    void *arg;
    /* If not 0, varve_sync() sends nothing and makes the disk equal to the volume. The disk's own
     * changes stay in its history. */
    uint64_t discard_local;
    uint64_t reserved[5];
};

/* What moved in one direction. */
struct varve_flow {
    uint64_t added; /* files and directories */
    uint64_t changed;
    uint64_t renamed;
    uint64_t removed;
    uint64_t objects;
    uint64_t bytes; /* over the connection; in a dry run, an estimate */
    uint64_t reserved[4];
};

struct varve_synced {
    struct varve_flow sent;
    struct varve_flow received;
    uint64_t conflicts; /* the callback hears of the first 10,000 */
    bool deferred;      /* varve_link() has only linked, as the volume holds files of its own */
    /* The volume has gone back to before the last sync, so the two trees were joined as if they
     * had no common past. */
    bool rolled_back;
    /* The files and directories whose changes stay on the disk, as the key may not write. If there
     * are any, the call fails with EACCES, although the disk has received the volume's changes. */
    uint64_t unsent;
    uint64_t reserved[3];
};

/* In the calls below `url` names a volume as varve_open() does, and `synced` may be NULL. Work that
 * was cut off goes on where it stopped when the call is made again. */

/* Makes the disk `disk`, linked to the volume, and downloads the volume's present. `access` gives
 * the key file, the timeout and the passphrase of an encrypted volume, which the disk shares. */
VARVE_API int varve_clone(const char *url, const char *disk, const struct varve_options *access,
                          const struct varve_sync_options *options, struct varve_synced *synced,
                          varve_error *err);
/* Links an open disk to a volume. A volume that is missing is made, and one that is empty is synced
 * at once. Any other must have the disk's hash, chunk size and encryption key. */
VARVE_API int varve_link(struct varve *disk, const char *url,
                         const struct varve_sync_options *options, struct varve_synced *synced,
                         varve_error *err);
/* Forgets a link. Needs no network. */
VARVE_API int varve_unlink(struct varve *disk, const char *url, varve_error *err);

struct varve_remote {
    const char *url;
    const char *key_file; /* may be NULL */
    int64_t synced;       /* when a sync last changed either side; 0 if none has finished */
    bool changed;         /* the disk has changed since */
    uint64_t reserved[4];
};

/* Return false to end the listing. */
typedef bool varve_remote_fn(void *arg, const struct varve_remote *remote);
/* The disk may be locked. */
VARVE_API int varve_list_links(struct varve *disk, varve_remote_fn *visit, void *arg,
                               varve_error *err);

/* Merges the disk's changes into the volume, in one commit, and makes the disk match the result.
 * `url` may be NULL if the disk has one link. ENOTCONN if there is no such link, and EBUSY if other
 * threads keep changing the disk meanwhile. */
VARVE_API int varve_sync(struct varve *disk, const char *url,
                         const struct varve_sync_options *options, struct varve_synced *synced,
                         varve_error *err);

/* Checking */

enum varve_finding_kind {
    VARVE_DAMAGED_OBJECT = 1, /* `name` is its signature; it may also be missing */
    VARVE_DAMAGED_PATH = 2,   /* `time` is the newest commit in which it is damaged */
    VARVE_DAMAGED_COMMIT = 3, /* its head, or files in it that cannot be named */
    VARVE_DAMAGED_INDEX = 4,  /* `name` is the cause */
    VARVE_UNCHECKED = 5       /* a node; `name` is the cause */
};

struct varve_finding {
    uint32_t kind;      /* enum varve_finding_kind */
    uint64_t node;      /* 0 without a cluster */
    const char *volume; /* may be empty */
    const char *name;
    int64_t time;
    uint64_t reserved[4];
};

struct varve_check_options {
    bool repair; /* from other nodes; then only what stays damaged is found */
    /* Very heavy damage is counted whole, but listed only in part. */
    void (*found)(void *arg, const struct varve_finding *finding);
    varve_progress_fn *progress; /* counts each node's objects */
    void *arg;
    uint64_t reserved[4];
};

/* Sums over the nodes. */
struct varve_checked {
    uint64_t stores;    /* that were checked */
    uint64_t unchecked; /* nodes that are down or catching up */
    uint64_t objects;
    uint64_t bytes;
    uint64_t damaged; /* objects, commits and indexes */
    uint64_t repaired;
    uint64_t reserved[4];
};

/* Verifies every object of every volume that the key can read, on every node, and that no commit
 * lacks one. Finding damage is no failure: look at `checked`. Needs no quorum. Of a locked volume,
 * only checksums are verified, and no path is named. */
VARVE_API int varve_check(struct varve *handle, const struct varve_check_options *options,
                          struct varve_checked *checked, varve_error *err);
/* Rebuilds the damaged index of a local store that is not open, from its objects and from what can
 * still be read. Commits may be lost. */
VARVE_API int varve_salvage(const char *store, varve_error *err);

/* Change notification */

/* The entry `name` of the directory `ino` changed, or the inode itself if `name` is NULL. Inode 0
 * means that anything may have changed. Runs on the handle's own thread: return soon, and call
 * nothing of this library. */
typedef void varve_change_fn(void *arg, uint64_t ino, const char *name);
/* Reports what other clients commit; the handle's own changes are not reported. Replaces the
 * previous callback, which is not running once this returns; NULL stops. Needs VARVE_WATCH. */
VARVE_API int varve_watch(struct varve *handle, varve_change_fn *notify, void *arg,
                          varve_error *err);

#ifdef __cplusplus
}
#endif

#endif
