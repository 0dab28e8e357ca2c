/* A tree: a head, the inodes loaded from it so far, and the changes made since. The leader's live
 * tree is one; a view of the past is one that is only read. Used by one thread.
 *
 * Changes belong to generations. fs/tree/commit.h freezes the current one and stores it while the
 * next one goes on. An inode with uncommitted changes belongs to the session that made them, and
 * another session's operation that needs it must wait. So no session builds on what a failover
 * could take from another, and sessions can replay in any order. */
#pragma once

#include "fs/format/blocks.h"
#include "fs/format/head.h"
#include "fs/tree/op.h"

/* The operation did nothing. Try it again once all changes so far are committed. */
#define ERROR_MUST_WAIT EINPROGRESS

struct tree;

/* Takes references of its own. Clean inodes are cached up to `cache_bytes`. */
struct tree *tree_new(struct volume *volume, const struct head *head, size_t cache_bytes);
/* Accepts NULL. */
void tree_free(struct tree *tree);
/* Reads the orphans' records, as a tree that is to be changed must. */
int tree_load_orphans(struct tree *tree, struct error *err);

/* What a change did that a replay must do again. */
struct outcome {
    int64_t time;
    uint64_t new_ino; /* the number that OP_CREATE takes */
    uint64_t guard;   /* a digest of the inodes that it changed, as they were before */
};

/* One attempt at an operation. */
struct attempt {
    const struct op *op;
    uint64_t session;
    bool repaired; /* damage has had its chance of repair, so a listing goes past it */

    /* For a change. */
    uint64_t sequence;      /* with `session`, names the change */
    struct outcome outcome; /* `guard` is set by the attempt, or checked if it is a replay */
    bool replay;            /* fails with ESTALE if the guard differs; ignores the maximum size */
    bool waited;            /* a commit has had its chance to free space */
    uint64_t max_size;      /* 0 for no limit */
    struct blob *frame;     /* holds `op->data`, which the tree then need not copy; or NULL */
    /* Optional. Returns an error for an inode that must not change. */
    int (*admit)(void *arg, uint64_t ino, struct error *err);
    void *admit_arg;

    /* What came of it. */
    struct attributes attributes;
    uint64_t number;
    struct buffer data;
    struct pieces content; /* of OP_READ and OP_OPEN: the data, still to be read */
    uint64_t blocker;      /* with ERROR_MUST_WAIT: the session that is in the way, or 0 */
};

/* Runs a read other than OP_STATFS, or a change. A failure changes nothing. `err` is filled only
 * if there is more to say than the code. Whatever the result, call attempt_clear() afterwards. */
int tree_apply(struct tree *tree, struct attempt *attempt, struct error *err);
void attempt_clear(struct attempt *attempt);

/* Keeps one commit's records within a segment. */
#define TREE_REAP_MAX 16384

/* Removes up to TREE_REAP_MAX of the orphans for which `is_held` is false. Returns whether it has
 * reached that many, so that more may be left for the next commit. */
bool tree_reap(struct tree *tree, bool (*is_held)(void *arg, uint64_t ino), void *arg);

struct tree_stats {
    uint64_t used;        /* as in a head */
    size_t active_bytes;  /* memory that the current generation's changes take; 0 if it has none */
    size_t active_inodes; /* that it has claimed */
    size_t frozen_bytes;
    size_t orphans;
    /* The time of the oldest head whose objects the changes may refer to. Collection keeps it. */
    int64_t oldest_base;
};

struct tree_stats tree_stats(const struct tree *tree);
