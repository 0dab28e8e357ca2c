#include "fs/tree/commit.h"

#include <sys/stat.h>
#include <utlist.h>

#include "base/memory.h"
#include "fs/format/records.h"
#include "fs/tree/inode.h"

/* One claimed inode, as it was when it was frozen. */
struct frozen {
    struct inode *inode; /* not for the worker */
    uint64_t ino;
    uint64_t owner;
    bool changed;
    bool reaped;
    bool was_orphan;
    struct dnode dnode; /* packing replaces its map */
    struct map_edit *edits;
    size_t edit_count;
    bool rewritten; /* `content` is all of the file */
    struct pieces content;

    struct signature signature;
    uint8_t key[MAP_INODE_KEY_SIZE];
};

struct commit {
    struct volume *volume;
    uint64_t generation;
    struct head base;
    struct head head;
    bool packed_head;
    struct frozen *inodes; /* sorted by number */
    size_t count;
};

static void freeze_inode(struct frozen *frozen, struct inode *inode, const struct commit *commit)
{
    *frozen = (struct frozen){
        .inode = inode,
        .ino = inode->ino,
        .owner = inode->owner,
        .changed = inode->changed_in == commit->generation,
        .reaped = inode->reaped,
        .was_orphan = inode->stored_as_orphan,
        .dnode.previous = inode->stored,
    };
    if (!frozen->changed || frozen->reaped) {
        return;
    }
    dnode_copy(&frozen->dnode, &inode->dnode);
    frozen->dnode.previous = inode->stored;
    frozen->dnode.committed = commit->head.time;
    if (!RB_EMPTY(&inode->entries)) {
        frozen->edits = entries_to_edits(&inode->entries, &frozen->edit_count);
    }
    if (!RB_EMPTY(&inode->extents)) {
        frozen->rewritten = true;
        inode_collect(inode, 0, inode->dnode.attributes.size, &frozen->content);
    }
}

static int compare_inodes(const struct inode *a, const struct inode *b)
{
    return (a->ino > b->ino) - (a->ino < b->ino);
}

struct commit *commit_freeze(struct tree *tree, int64_t time, uint64_t replica, uint64_t next_ino)
{
    struct commit *commit = NEW(struct commit);
    commit->volume = volume_ref(tree->volume);
    commit->generation = tree->generation;
    head_copy(&commit->base, &tree->head);
    commit->head = (struct head){
        .time = time,
        .previous = tree->head.time,
        .version = tree->head.version + 1,
        .replica = replica,
        .next_ino = next_ino,
        .used = tree->used,
        .root = tree->head.root,
    };

    struct inode *inode = NULL;
    size_t count = 0;
    DL_SORT(tree->active, compare_inodes);
    DL_COUNT(tree->active, inode, count);
    commit->inodes = memory_zeroed(count, sizeof *commit->inodes);
    DL_FOREACH(tree->active, inode) {
        freeze_inode(&commit->inodes[commit->count++], inode, commit);
    }

    tree->active = NULL;
    tree->frozen = tree->current;
    tree->current = (struct generation){0};
    tree->generation++;
    return commit;
}

void commit_set_clock(struct commit *commit, int64_t clock)
{
    commit->head.clock = clock;
}

void commit_free(struct commit *commit)
{
    if (commit == NULL) {
        return;
    }
    for (size_t i = 0; i < commit->count; i++) {
        dnode_clear(&commit->inodes[i].dnode);
        free(commit->inodes[i].edits);
        pieces_free(&commit->inodes[i].content);
    }
    free(commit->inodes);
    head_clear(&commit->base);
    head_clear(&commit->head);
    volume_unref(commit->volume);
    free(commit);
}

static bool is_orphan(const struct frozen *frozen)
{
    return !frozen->reaped && frozen->dnode.attributes.nlink == 0;
}

static int pack_map(struct volume *volume, struct packer *packer, struct frozen *frozen,
                    struct error *err)
{
    if (!frozen->rewritten && frozen->edit_count == 0) {
        return 0;
    }
    struct page *map = NULL;
    int code = frozen->rewritten ? blocks_build(volume, packer, &frozen->content, &map, err)
                                 : map_apply(volume, packer, MAP_CHILDREN, frozen->dnode.map,
                                             frozen->edits, frozen->edit_count, &map, err);
    if (code == 0) {
        page_unref(frozen->dnode.map);
        frozen->dnode.map = map;
    }
    return code;
}

static void pack_orphan_record(struct volume *volume, struct packer *packer,
                               const struct frozen *frozen)
{
    if (is_orphan(frozen) == frozen->was_orphan) {
        return;
    }
    struct record_key key = record_key_numbered(volume->id, RECORD_ORPHAN, frozen->ino);
    if (frozen->was_orphan) {
        packer_delete_record(packer, record_key_slice(&key));
    } else {
        packer_put_record(packer, record_key_slice(&key), slice_of(NULL, 0));
    }
}

/* Packs a changed inode, and gives its edit of the inode table. */
static int pack_inode(struct commit *commit, struct packer *packer, struct frozen *frozen,
                      struct map_edit *edit, struct error *err)
{
    if (!frozen->reaped) {
        int code = pack_map(commit->volume, packer, frozen, err);
        if (code != 0) {
            return code;
        }
        frozen->signature = dnode_pack(packer, &frozen->dnode);
    }
    if (frozen->ino == FS_ROOT_INO) {
        commit->head.root = frozen->signature;
    }
    pack_orphan_record(commit->volume, packer, frozen);
    *edit = (struct map_edit){
        .entry = {map_inode_key(frozen->ino, frozen->key), 1, 0, frozen->signature},
        .remove = frozen->reaped,
    };
    return 0;
}

int commit_pack(struct commit *commit, struct packer *packer, uint64_t *culprit, struct error *err)
{
    struct map_edit *edits = memory_zeroed(commit->count, sizeof *edits);
    size_t edit_count = 0;
    int code = 0;
    for (size_t i = 0; i < commit->count && code == 0; i++) {
        struct frozen *frozen = &commit->inodes[i];
        if (frozen->changed) {
            *culprit = frozen->ino;
            code = pack_inode(commit, packer, frozen, &edits[edit_count++], err);
        }
    }
    if (code == 0 && edit_count > 0) {
        *culprit = 0;
        code = map_apply(commit->volume, packer, MAP_INODES, commit->base.inodes, edits, edit_count,
                         &commit->head.inodes, err);
        commit->packed_head = code == 0;
    }
    if (commit->packed_head) {
        head_pack(packer, commit->volume->id, &commit->head);
    }
    free(edits);
    return code;
}

const struct head *commit_head(const struct commit *commit)
{
    return commit->packed_head ? &commit->head : &commit->base;
}

static void settle_inode(const struct commit *commit, const struct frozen *frozen)
{
    struct inode *inode = frozen->inode;
    page_unref(inode->dnode.map);
    inode->dnode.map = page_ref(frozen->dnode.map);
    inode->stored = frozen->signature;
    inode->stored_as_orphan = is_orphan(frozen);
    entries_drop(&inode->entries, commit->generation);
    extents_drop(&inode->extents, commit->generation);
}

void commit_settle(struct commit *commit, struct tree *tree)
{
    for (size_t i = 0; i < commit->count; i++) {
        const struct frozen *frozen = &commit->inodes[i];
        if (frozen->changed) {
            settle_inode(commit, frozen);
        }
        if (frozen->inode->generation == commit->generation) {
            inode_settle(tree, frozen->inode);
        }
    }
    head_clear(&tree->head);
    head_copy(&tree->head, commit_head(commit));
    tree->frozen = (struct generation){0};
    inode_trim_cache(tree);
}

void commit_put_notices(const struct commit *commit, uint64_t session, size_t limit,
                        struct buffer *out)
{
    size_t start = out->size;
    for (size_t i = 0; i < commit->count; i++) {
        const struct frozen *frozen = &commit->inodes[i];
        /* An inode that this commit made needs no notice: no other session can have seen it. */
        if (!frozen->changed || frozen->owner == session || frozen->dnode.previous.size == 0) {
            continue;
        }
        op_put_notice(out, &(struct op_notice){.ino = frozen->ino});
        for (size_t j = 0; j < frozen->edit_count && out->size - start <= limit; j++) {
            op_put_notice(out, &(struct op_notice){frozen->ino, frozen->edits[j].entry.key});
        }
        if (out->size - start > limit) {
            out->size = start;
            op_put_notice(out, &(struct op_notice){0});
            return;
        }
    }
}
