/* A head: one committed moment of a volume. Stored as JSON, readable without the volume's key,
 * under RECORD_HEAD and under its time in RECORD_COMMIT. Safe on any thread. */
#pragma once

#include "fs/format/dnode.h"

struct head {
    int64_t time;          /* of the commit, in nanoseconds; each is later than the one before */
    int64_t previous;      /* the time of the commit before, or 0: a weak link */
    int64_t clock;         /* the clock's reading if that was well before `time`, or 0 */
    uint64_t version;      /* counts the commits, pruned ones too */
    uint64_t replica;      /* the node that made it */
    uint64_t next_ino;     /* every inode number so far is below this */
    uint64_t used;         /* the sum of dnode_usage() over the inode table */
    struct signature root; /* the root's DNode, which is in the inode table too */
    struct page *inodes;   /* the inode table; owned */
};

/* The commits from one time to another, both included. */
struct commit_span {
    int64_t first;
    int64_t last;
};

void head_copy(struct head *copy, const struct head *head);
void head_clear(struct head *head);

void head_encode(struct buffer *out, const struct head *head);
/* Validates every field. This and the loaders below leave `head` empty on failure. */
int head_decode(struct slice text, struct head *head, struct error *err);

/* Packs both records. */
void head_pack(struct packer *packer, uint32_t volume, const struct head *head);

/* Packs only the record under its time. */
void head_pack_past(struct packer *packer, uint32_t volume, const struct head *head);

/* The first head of a volume: packs an empty root with these owners, but not the head itself. */
void head_create(struct volume *volume, struct packer *packer, int64_t time, uint32_t uid,
                 uint32_t gid, struct head *head);

/* The latest. */
int head_load(struct volume *volume, struct head *head, struct error *err);
/* The last one at or before `time`, in O(log n). ENOENT if there is none. */
int head_load_at(struct volume *volume, int64_t time, struct head *head, struct error *err);

/* The first one at or after `time`, likewise. */
int head_load_from(struct volume *volume, int64_t time, struct head *head, struct error *err);
/* The one made at `time`. ENOENT if there is none. */
int head_load_exact(struct volume *volume, int64_t time, struct head *head, struct error *err);

/* `record` is for head_decode(). Return false to end the scan. */
typedef bool head_scan_fn(void *arg, int64_t time, struct slice record);
/* Visits the retained commits from the time `from`, or the nearest one beyond it. */
int head_scan(struct volume *volume, int64_t from, enum scan_order order, head_scan_fn *visit,
              void *arg, struct error *err);

/* ENOENT if the inode table has no such inode; then `signature` is none. */
int head_find_inode(struct volume *volume, const struct head *head, uint64_t ino,
                    struct signature *signature, struct error *err);
/* ENOENT if the inode table has no such inode. `signature` may be NULL. */
int head_load_dnode(struct volume *volume, const struct head *head, uint64_t ino,
                    struct dnode *dnode, struct signature *signature, struct error *err);
