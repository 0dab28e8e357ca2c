/* Merges a patch (the disk's changes) into a head (the server's tree), three ways, in steps and in
 * bounded memory. It trusts nothing in the patch: whatever that holds, the result is a sound tree
 * or the merge fails. Used by one thread at a time. */
#pragma once

#include "fs/history/revision.h"
#include "fs/merge/patch.h"

#define MERGE_CONFLICTS_LISTED 10000

/* The numbers are on the wire. */
enum merge_policy {
    MERGE_KEEP_BOTH = 0,
    MERGE_SERVER_WINS = 1,
    /* Every row is taken as it is, which is how a disk adopts the server's tree. */
    MERGE_MIRROR = 2,
};

/* The numbers are stored, and are those of enum varve_conflict_kind. */
enum conflict_kind {
    CONFLICT_NONE = 0,
    CONFLICT_BOTH_CHANGED = 1,
    CONFLICT_DELETED_ON_DISK = 2,
    CONFLICT_DELETED_ON_SERVER = 3,
    CONFLICT_BOTH_RENAMED = 4,
    CONFLICT_NAME_TAKEN = 5,
    CONFLICT_MOVED_INTO_EACH_OTHER = 6,
    CONFLICT_ATTRIBUTES = 7,
};

struct conflict {
    enum conflict_kind kind;
    uint64_t source; /* the row */
    uint64_t kept;   /* the inode of the result that holds the disk's version, or 0 */
};

/* Reads one of a list; see struct merge_outcome. */
struct conflict conflict_read(struct cursor *cursor);

struct merge_settings {
    enum merge_policy policy;
    uint64_t next_ino;  /* new inodes are numbered from here */
    uint64_t base_next; /* the server's inodes from this number on are younger than the base */
    int64_t time;       /* for conflict names */
    uint64_t random;    /* for the identities of copies */
};

struct merge_outcome {
    uint64_t next_ino;
    int64_t growth; /* of the usage, near enough */
    uint64_t conflict_count;
    struct buffer conflicts; /* the first MERGE_CONFLICTS_LISTED */
};

struct merge;

/* The volume, which reads the patch's DNodes too, the head and the patch outlive it. */
struct merge *merge_new(struct volume *volume, const struct head *head, const struct patch *patch,
                        const struct merge_settings *settings);
/* Accepts NULL. */
void merge_free(struct merge *merge);

/* Plans for about `budget` inodes, and only reads. ERROR_MALFORMED for a patch that makes no sense.
 * After a failure of this or the next, only merge_free() may follow. */
int merge_plan(struct merge *merge, size_t budget, bool *planned, struct error *err);
/* Once it is planned: one step of a revision of the head, as draft_write(). */
int merge_write(struct merge *merge, struct revision *revision, size_t budget, bool *finished,
                struct error *err);
/* Valid once it is planned. */
const struct merge_outcome *merge_outcome(const struct merge *merge);
