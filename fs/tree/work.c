#include "fs/tree/work.h"

#include <endian.h>
#include <sys/stat.h>
#include <xxhash.h>

static uint64_t mix(uint64_t seed, uint64_t a, uint64_t b)
{
    const uint64_t words[] = {htole64(a), htole64(b)};
    return XXH3_64bits_withSeed(words, sizeof words, seed);
}

static int check_owner(struct work *work, const struct inode *inode)
{
    if (inode->owner == 0 || inode->owner == work->attempt->session) {
        return 0;
    }
    work->attempt->blocker = inode->owner;
    return ERROR_MUST_WAIT;
}

int work_get(struct work *work, uint64_t ino, struct inode **inode)
{
    int code = inode_load(work->tree, ino, inode, work->err);
    if (code == 0) {
        code = check_owner(work, *inode);
    }
    return code == 0 && (*inode)->reaped ? ESTALE : code;
}

int work_get_directory(struct work *work, uint64_t ino, struct inode **inode)
{
    int code = work_get(work, ino, inode);
    return code == 0 && !S_ISDIR((*inode)->dnode.attributes.mode) ? ENOTDIR : code;
}

int work_get_file(struct work *work, uint64_t ino, struct inode **inode)
{
    int code = work_get(work, ino, inode);
    if (code != 0 || S_ISREG((*inode)->dnode.attributes.mode)) {
        return code;
    }
    return S_ISDIR((*inode)->dnode.attributes.mode) ? EISDIR : EINVAL;
}

int work_find(struct work *work, struct inode *directory, struct slice name, uint64_t *value)
{
    const struct entry *changed = entries_find(&directory->entries, name);
    if (changed != NULL) {
        *value = changed->value;
        return check_owner(work, directory);
    }
    struct map_entry stored;
    struct error failure;
    int code = map_find(work->tree->volume, directory->dnode.map, name, &stored, &failure);
    *value = code == 0 ? stored.value : 0;
    return code == 0 || code == ENOENT ? 0 : error_set(work->err, code, "%s", failure.message);
}

int work_check_name(struct slice name)
{
    if (name.size > FS_NAME_MAX) {
        return ENAMETOOLONG;
    }
    return child_name_valid(name) ? 0 : EINVAL;
}

static int check_step(struct work *work, const struct op_step *step)
{
    struct inode *parent = NULL;
    uint64_t value = 0;
    int code = inode_load(work->tree, step->parent, &parent, work->err);
    if (code == 0 && S_ISDIR(parent->dnode.attributes.mode)) {
        code = work_find(work, parent, step->name, &value);
    }
    return code == 0 && child_ino(value) != step->ino ? ESTALE : code;
}

int work_check_path(struct work *work)
{
    struct cursor cursor = cursor_of(work->op->path_check);
    while (cursor_more(&cursor)) {
        struct op_step step = op_read_step(&cursor);
        int code = cursor.failed ? EINVAL : check_step(work, &step);
        if (code != 0) {
            work->attempt->number = code == ESTALE ? step.ino : 0;
            return code;
        }
    }
    return 0;
}

/* Freed space counts only once it is committed: a failover could give it back to its owner. */
static int check_room(struct work *work, uint64_t growth)
{
    const struct tree *tree = work->tree;
    const struct attempt *attempt = work->attempt;
    uint64_t charged = tree->head.used + tree->frozen.growth + tree->current.growth;
    if (charged + growth > FS_USED_MAX) {
        return ENOSPC;
    }
    if (attempt->replay || attempt->max_size == 0 || charged + growth <= attempt->max_size) {
        return 0;
    }
    return attempt->waited ? ENOSPC : ERROR_MUST_WAIT;
}

int work_begin(struct work *work, struct inode *const *inodes, size_t count, int64_t growth)
{
    struct attempt *attempt = work->attempt;
    uint64_t guard = 0;
    for (size_t i = 0; i < count; i++) {
        if (inodes[i] == NULL) {
            continue;
        }
        int code = attempt->admit != NULL
                       ? attempt->admit(attempt->admit_arg, inodes[i]->ino, work->err)
                       : 0;
        if (code != 0) {
            return code;
        }
        guard = mix(guard, inodes[i]->ino, inodes[i]->dnode.attributes.change);
    }
    if (attempt->replay && guard != attempt->outcome.guard) {
        return error_set(work->err, ESTALE, "another client has changed it since");
    }
    int code = growth > 0 ? check_room(work, (uint64_t)growth) : 0;
    if (code != 0) {
        return code;
    }

    attempt->outcome.guard = guard;
    for (size_t i = 0; i < count; i++) {
        if (inodes[i] != NULL) {
            inode_own(work->tree, inodes[i], attempt->session);
        }
    }
    work->tree->used += (uint64_t)growth;
    work->tree->current.growth += growth > 0 ? (uint64_t)growth : 0;
    return 0;
}

void work_touch(struct work *work, struct inode *inode)
{
    struct attributes *attributes = &inode->dnode.attributes;
    if (inode->changed_in != work->tree->generation) {
        inode->changed_in = work->tree->generation;
        attributes->version++;
    }
    attributes->ctime = work->now;
    attributes->change = mix(0, work->attempt->session, work->attempt->sequence);
}
