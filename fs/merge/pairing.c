#include "fs/merge/pairing.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "fs/format/map_diff.h"
#include "fs/merge/lookup.h"

struct side {
    struct lookup base;
    struct lookup present;
    struct scratch_table twins; /* a directory of this base -> its number in the other */
};

struct work {
    const struct pairing *pairing;
    const struct patch *patch;
    struct side source;
    struct side target;
    struct lookup ancestor;
    struct scratch_table touched; /* identity -> an inode that the target has changed */
    struct scratch_table paired;  /* an inode of the target -> its row */
    struct scratch_table parents; /* the directories that rows name */
    struct error *err;
};

/* One inode in two commits. */
struct versions {
    uint64_t ino;
    struct stored_dnode before;
    struct stored_dnode after;
};

typedef int versions_fn(struct work *work, const struct versions *versions);

enum wanted_versions {
    ALL_VERSIONS,
    OLD_INODES_ONLY,
};

static int each_change(struct work *work, const struct head *from, const struct head *to,
                       enum wanted_versions wanted, versions_fn *visit)
{
    const struct pairing *pairing = work->pairing;
    struct map_diff diff;
    map_diff_open(&diff, pairing->volume, from->inodes, pairing->volume, to->inodes,
                  slice_of(NULL, 0));
    int code = 0;
    while (code == 0 && (code = map_diff_next(&diff, work->err)) == 0 && !map_diff_ended(&diff)) {
        if (wanted == OLD_INODES_ONLY && diff.before == NULL) {
            continue;
        }
        struct versions versions = {.ino = map_key_inode(map_diff_key(&diff))};
        code = lookup_entry(pairing->volume, diff.before, &versions.before, work->err);
        if (code == 0) {
            code = lookup_entry(pairing->volume, diff.after, &versions.after, work->err);
        }
        code = code != 0 ? code : visit(work, &versions);
        code = code != 0 ? code : pairing->tick(pairing->arg, work->err);
        dnode_clear(&versions.before.dnode);
        dnode_clear(&versions.after.dnode);
    }
    map_diff_close(&diff);
    return code;
}

static uint64_t known_twin(const struct side *side, uint64_t ino)
{
    return ino == FS_ROOT_INO ? FS_ROOT_INO : scratch_get_number(side->twins, ino);
}

/* The number in the other base of an inode of this side's base, or 0 if it is not in that base. */
static int find_twin(struct work *work, struct side *side, uint64_t ino, uint64_t *twin)
{
    struct side *other = side == &work->source ? &work->target : &work->source;
    struct stored_dnode *path = NULL;
    size_t depth = 0;
    int code = 0;
    while (code == 0 && ino != 0 && (*twin = known_twin(side, ino)) == 0) {
        struct stored_dnode *step = ARRAY_PUSH(path, depth);
        code = lookup_inode(&side->base, ino, step, work->err);
        ino = stored_dnode_exists(step) ? step->dnode.links[0].parent : 0;
        if (code == 0 && depth > page_length(side->base.head->inodes) + 1) {
            code = error_set(work->err, ERROR_MALFORMED, "a directory is inside itself");
        }
    }
    while (depth > 0) {
        struct dnode *step = &path[--depth].dnode;
        uint64_t value = 0;
        if (code == 0 && *twin != 0) {
            code = lookup_child(&other->base, *twin, slice_of_string(step->links[0].name), &value,
                                work->err);
        }
        *twin = child_ino(value);
        if (S_ISDIR(child_type(value))) {
            scratch_put_number(side->twins, step->attributes.ino, *twin);
        }
        dnode_clear(step);
    }
    free(path);
    return code;
}

static struct scratch_key identity_key(struct identity identity)
{
    struct scratch_key key = {.number = identity.high};
    memcpy(key.tail, &identity.low, sizeof identity.low);
    return key;
}

static int note_touched(struct work *work, const struct versions *versions)
{
    if (stored_dnode_exists(&versions->after)) {
        scratch_put(work->touched, identity_key(versions->after.dnode.identity),
                    slice_of(&versions->ino, sizeof versions->ino));
    }
    return 0;
}

/* As find_twin(), but 0 also if the other side has deleted the twin since. */
static int find_living_twin(struct work *work, struct side *side, uint64_t ino, uint64_t *twin)
{
    struct side *other = side == &work->source ? &work->target : &work->source;
    struct stored_dnode present = {0};
    int code = find_twin(work, side, ino, twin);
    if (code == 0 && *twin != 0) {
        code = lookup_inode(&other->present, *twin, &present, work->err);
    }
    *twin = stored_dnode_exists(&present) ? *twin : 0;
    dnode_clear(&present.dnode);
    return code;
}

/* Leaves `target` as 0 if the target's present has no such file, or it is another row's.
 *
 * Twins that are both alive always pair, since the untouched entries of a directory get no rows and
 * stay where they are. Identity decides only among the rest: a tree that has received one file by
 * two routes has its identity twice. */
static int pair(struct work *work, const struct dnode *dnode, uint64_t *target)
{
    int code = find_living_twin(work, &work->source, dnode->attributes.ino, target);
    if (code == 0 && *target == 0 &&
        scratch_get_struct(work->touched, identity_key(dnode->identity), target, sizeof *target)) {
        uint64_t rival = 0;
        code = find_living_twin(work, &work->target, *target, &rival);
        *target = rival == 0 ? *target : 0;
    }
    if (*target != 0 && scratch_get_number(work->paired, *target) != 0) {
        *target = 0;
    } else if (*target != 0) {
        scratch_put_number(work->paired, *target, dnode->attributes.ino);
    }
    return code;
}

static void note_parents(struct work *work, const struct dnode *dnode)
{
    for (size_t i = 0; i < dnode->link_count; i++) {
        scratch_put_number(work->parents, dnode->links[i].parent, 1);
    }
}

/* Editors save by renaming a new file over the old, which must merge as an edit does. */
static int succeed_deleted(struct work *work, const struct dnode *dnode, struct patch_row *row)
{
    uint64_t value = 0;
    struct patch_row deleted;
    int code = lookup_child(&work->ancestor, dnode->links[0].parent,
                            slice_of_string(dnode->links[0].name), &value, work->err);
    if (code != 0 || child_type(value) != (dnode->attributes.mode & S_IFMT) ||
        !patch_get(work->patch, child_ino(value), &deleted) || deleted.after.size > 0) {
        return code;
    }
    struct dnode old;
    code = dnode_load(work->pairing->volume, &deleted.before, &old, work->err);
    if (old.link_count == 1) {
        row->before = deleted.before;
        row->target = deleted.target;
        patch_remove(work->patch, deleted.ino);
    }
    dnode_clear(&old);
    return code;
}

static int add_change(struct work *work, const struct versions *versions)
{
    const struct dnode *after = &versions->after.dnode;
    struct patch_row row = {versions->ino, versions->before.signature, versions->after.signature,
                            0};
    if (row.before.size == 0 && row.after.size == 0) {
        return 0;
    }
    int code = pair(work, row.after.size > 0 ? after : &versions->before.dnode, &row.target);
    if (code == 0 && row.before.size == 0 && row.target == 0 && after->link_count == 1 &&
        !S_ISDIR(after->attributes.mode)) {
        code = succeed_deleted(work, after, &row);
    }
    patch_put(work->patch, &row);
    note_parents(work, &versions->before.dnode);
    note_parents(work, after);
    return code;
}

/* Adds the directory and those above it, unless they have rows: then they are unchanged. */
static int add_ancestors(struct work *work, uint64_t ino)
{
    struct patch_row row;
    int code = 0;
    while (code == 0 && ino != 0 && !patch_get(work->patch, ino, &row)) {
        struct versions same = {.ino = ino};
        code = lookup_inode(&work->source.present, ino, &same.after, work->err);
        if (code == 0 && !stored_dnode_exists(&same.after)) {
            code = error_set(work->err, ERROR_MALFORMED, "a file's directory is missing");
        }
        same.before = same.after;
        code = code != 0 ? code : add_change(work, &same);
        ino = same.after.dnode.link_count > 0 ? same.after.dnode.links[0].parent : 0;
        dnode_clear(&same.after.dnode);
    }
    return code;
}

static struct side side_of(const struct pairing *pairing, const struct pairing_side *side,
                           struct scratch *scratch)
{
    return (struct side){lookup_at(pairing->volume, side->base),
                         lookup_at(pairing->volume, side->present),
                         scratch_add_table(scratch, SCRATCH_PLAIN)};
}

static int begin(struct work *work, const struct pairing *pairing, const struct head *ancestor,
                 const struct patch *patch, struct error *err)
{
    struct scratch *scratch = patch->rows.scratch;
    *work =
        (struct work){pairing, patch, .ancestor = lookup_at(pairing->volume, ancestor), .err = err};
    work->source = side_of(pairing, &pairing->source, scratch);
    work->target = side_of(pairing, &pairing->target, scratch);
    work->touched = scratch_add_table(scratch, SCRATCH_PLAIN);
    work->paired = scratch_add_table(scratch, SCRATCH_PLAIN);
    work->parents = scratch_add_table(scratch, SCRATCH_PLAIN);
    return each_change(work, pairing->target.base, pairing->target.present, ALL_VERSIONS,
                       note_touched);
}

static int end(struct work *work, int code)
{
    uint64_t unused = 0;
    for (uint64_t ino = 0;
         code == 0 && scratch_next_struct(work->parents, &ino, &unused, sizeof unused);) {
        code = add_ancestors(work, ino);
    }
    struct lookup *lookups[] = {&work->source.base, &work->source.present, &work->target.base,
                                &work->target.present, &work->ancestor};
    for (size_t i = 0; i < COUNT_OF(lookups); i++) {
        lookup_clear(lookups[i]);
    }
    return scratch_status(work->parents.scratch, code, work->err);
}

int pairing_changes(const struct pairing *pairing, const struct head *ancestor,
                    const struct patch *patch, struct error *err)
{
    struct work work;
    int code = begin(&work, pairing, ancestor, patch, err);
    if (code == 0) {
        code = each_change(&work, ancestor, pairing->source.present, ALL_VERSIONS, add_change);
    }
    return end(&work, code);
}

static int add_present(struct work *work, const struct versions *versions)
{
    return add_change(work, &(struct versions){.ino = versions->ino, .after = versions->after});
}

/* Reverts an inode that the target has changed and the source has not, by adding a row with the
 * source's version. */
static int add_reverted(struct work *work, const struct versions *changed)
{
    struct versions source = {0};
    struct patch_row row;
    int code = find_twin(work, &work->target, changed->ino, &source.ino);
    if (code == 0 && source.ino != 0 && !patch_get(work->patch, source.ino, &row)) {
        code = lookup_inode(&work->source.present, source.ino, &source.after, work->err);
        code = code != 0 ? code : add_change(work, &source);
    }
    dnode_clear(&source.after.dnode);
    return code;
}

static void delete_unless_paired(struct work *work, uint64_t target)
{
    if (target != 0 && scratch_get_number(work->paired, target) == 0) {
        patch_put(work->patch, &(struct patch_row){.ino = FS_INO_LIMIT + target, .target = target});
    }
}

static int delete_unwanted(struct work *work, const struct versions *changed)
{
    delete_unless_paired(work, stored_dnode_exists(&changed->after) ? changed->ino : 0);
    return 0;
}

static int delete_twin(struct work *work, const struct versions *versions)
{
    uint64_t twin = 0;
    int code = find_twin(work, &work->source, versions->ino, &twin);
    delete_unless_paired(work, twin);
    return code;
}

int pairing_differences(const struct pairing *pairing, const struct patch *patch, struct error *err)
{
    const struct {
        const struct pairing_side *side;
        enum wanted_versions wanted;
        versions_fn *visit;
    } passes[] = {
        {&pairing->source, ALL_VERSIONS, add_present},
        {&pairing->target, OLD_INODES_ONLY, add_reverted},
        {&pairing->target, ALL_VERSIONS, delete_unwanted},
        {&pairing->source, OLD_INODES_ONLY, delete_twin},
    };
    struct work work;
    int code = begin(&work, pairing, pairing->source.base, patch, err);
    for (size_t i = 0; code == 0 && i < COUNT_OF(passes); i++) {
        code = each_change(&work, passes[i].side->base, passes[i].side->present, passes[i].wanted,
                           passes[i].visit);
    }
    return end(&work, code);
}
