#include "fs/history/revision.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "fs/format/records.h"
#include "fs/history/paths.h"

struct revised_inode {
    uint64_t ino;               /* first, for compare_numbers() */
    struct signature signature; /* none to remove it */
    uint8_t key[MAP_INODE_KEY_SIZE];
};

int stored_dnode_load(struct volume *volume, const struct head *head, uint64_t ino,
                      struct stored_dnode *stored, struct error *err)
{
    int code = head_load_dnode(volume, head, ino, &stored->dnode, &stored->signature, err);
    return code == ENOENT ? 0 : code;
}

struct revision revision_start(struct volume *volume, const struct head *head)
{
    struct revision revision = {.volume = volume_ref(volume)};
    head_copy(&revision.head, head);
    return revision;
}

void revision_clear(struct revision *revision)
{
    head_clear(&revision->head);
    volume_unref(revision->volume);
    free(revision->pending);
    free(revision->orphans);
    *revision = (struct revision){0};
}

static void set_inode(struct revision *revision, uint64_t ino, const struct signature *signature)
{
    *ARRAY_PUSH(revision->pending, revision->pending_count) =
        (struct revised_inode){.ino = ino, .signature = *signature};
    if (ino == FS_ROOT_INO) {
        revision->head.root = *signature;
    }
}

static void put_version(struct revision *revision, struct dnode *dnode,
                        const struct stored_dnode *old)
{
    if (stored_dnode_exists(old)) {
        dnode->attributes.version = old->dnode.attributes.version;
        dnode->previous = old->signature;
        revision->head.used -= dnode_usage(&old->dnode);
    }
    dnode->attributes.version++;
    dnode->attributes.change = revision->step.change;
    dnode->attributes.ctime = timestamp_of(revision->step.time);
    dnode->committed = revision->step.time;
    revision->head.used += dnode_usage(dnode);
    struct signature signature = dnode_pack(revision->step.packer, dnode);
    set_inode(revision, dnode->attributes.ino, &signature);
}

void revision_put(struct revision *revision, struct dnode *dnode, const struct stored_dnode *old)
{
    put_version(revision, dnode, old);
    revision->written++;
}

static int compare_numbers(const void *left, const void *right)
{
    uint64_t a = *(const uint64_t *)left;
    uint64_t b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

static void empty_directory(struct dnode *directory)
{
    page_unref(directory->map);
    directory->map = NULL;
    directory->attributes.size = 0;
}

static void make_orphan(struct revision *revision, const struct stored_dnode *old)
{
    struct dnode orphan;
    dnode_copy(&orphan, &old->dnode);
    dnode_clear_links(&orphan);
    orphan.attributes.nlink = 0;
    if (S_ISDIR(orphan.attributes.mode)) {
        empty_directory(&orphan);
    }
    put_version(revision, &orphan, old);
    *ARRAY_PUSH(revision->orphans, revision->orphan_count) = orphan.attributes.ino;
    dnode_clear(&orphan);
}

void revision_remove(struct revision *revision, const struct stored_dnode *old)
{
    const struct revision_step *step = &revision->step;
    uint64_t ino = old->dnode.attributes.ino;
    if (step->held_count > 0 &&
        bsearch(&ino, step->held, step->held_count, sizeof ino, compare_numbers) != NULL) {
        make_orphan(revision, old);
    } else {
        revision->head.used -= dnode_usage(&old->dnode);
        set_inode(revision, ino, &(struct signature){0});
    }
    revision->removed++;
}

int revision_flush(struct revision *revision, struct error *err)
{
    size_t count = revision->pending_count;
    if (count == 0) {
        return 0;
    }
    qsort(revision->pending, count, sizeof *revision->pending, compare_numbers);
    struct map_edit *edits = memory_zeroed(count, sizeof *edits);
    for (size_t i = 0; i < count; i++) {
        struct revised_inode *inode = &revision->pending[i];
        edits[i].entry.key = map_inode_key(inode->ino, inode->key);
        edits[i].entry.signature = inode->signature;
        edits[i].remove = inode->signature.size == 0;
    }
    struct page *old = revision->head.inodes;
    int code = map_apply(revision->volume, revision->step.packer, MAP_INODES, old, edits, count,
                         &revision->head.inodes, err);
    page_unref(old);
    free(edits);
    revision->pending_count = 0;
    return code;
}

int revision_finish(struct revision *revision, struct error *err)
{
    if (revision->orphan_count > REVISION_ORPHANS_MAX) {
        return error_set(err, EBUSY, "that would remove more than %d open files; close some first",
                         REVISION_ORPHANS_MAX);
    }
    for (size_t i = 0; i < revision->orphan_count; i++) {
        struct record_key key =
            record_key_numbered(revision->volume->id, RECORD_ORPHAN, revision->orphans[i]);
        packer_put_record(revision->step.packer, record_key_slice(&key), slice_of(NULL, 0));
    }
    return revision_flush(revision, err);
}

/* A reset starts from an empty table, and carries over the few inodes that stay. */
struct reset {
    struct revision *revision;
    struct head old;
};

static int carry_orphan(void *arg, struct slice key, struct slice value, struct error *err)
{
    (void)value;
    struct reset *reset = arg;
    uint64_t ino = 0;
    if (!record_key_number(key, &ino)) {
        return error_set(err, ERROR_MALFORMED, "an orphan's record is malformed");
    }
    struct stored_dnode orphan;
    int code = stored_dnode_load(reset->revision->volume, &reset->old, ino, &orphan, err);
    if (stored_dnode_exists(&orphan) && !paths_is_named(&orphan.dnode)) {
        reset->revision->head.used += dnode_usage(&orphan.dnode);
        set_inode(reset->revision, ino, &orphan.signature);
    }
    dnode_clear(&orphan.dnode);
    return code;
}

static int carry_held(struct reset *reset, uint64_t ino, struct error *err)
{
    struct stored_dnode held;
    int code = stored_dnode_load(reset->revision->volume, &reset->old, ino, &held, err);
    if (held.dnode.link_count > 0) {
        reset->revision->head.used += dnode_usage(&held.dnode);
        make_orphan(reset->revision, &held);
    }
    dnode_clear(&held.dnode);
    return code;
}

static int carry_root(struct reset *reset, struct error *err)
{
    struct revision *revision = reset->revision;
    struct stored_dnode old = {.signature = reset->old.root};
    int code = dnode_load(revision->volume, &old.signature, &old.dnode, err);
    if (code != 0) {
        return code;
    }
    struct dnode root;
    dnode_copy(&root, &old.dnode);
    empty_directory(&root);
    root.attributes.nlink = 2;
    root.attributes.mtime = timestamp_of(revision->step.time);
    revision->head.used += dnode_usage(&old.dnode);
    revision_put(revision, &root, &old);
    dnode_clear(&root);
    dnode_clear(&old.dnode);
    return 0;
}

int revision_reset(struct revision *revision, struct error *err)
{
    struct reset reset = {revision, revision->head};
    revision->head.inodes = NULL;
    revision->head.used = 0;
    struct record_key orphans = record_key(revision->volume->id, RECORD_ORPHAN);
    int code = records_each(revision->volume->store, record_key_slice(&orphans), carry_orphan,
                            &reset, err);
    for (size_t i = 0; code == 0 && i < revision->step.held_count; i++) {
        code = carry_held(&reset, revision->step.held[i], err);
    }
    if (code == 0) {
        code = carry_root(&reset, err);
    }
    head_clear(&reset.old);
    return code != 0 ? code : revision_finish(revision, err);
}
