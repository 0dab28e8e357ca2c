#include "fs/history/tree_diff.h"

#include <string.h>
#include <sys/stat.h>

#include "fs/format/map_diff.h"

/* One commit, and the inode in hand as that commit has it: empty if it has none. */
struct side {
    struct paths paths;
    struct dnode dnode;
    struct buffer path;
    /* The directory of the last lookup, as neighbouring inodes mostly share theirs. */
    struct buffer directory;
    struct page *children;
};

struct walk {
    const struct tree_diff *diff;
    struct side from;
    struct side to;
    uint64_t skip;
    uint64_t passed; /* differences of this inode so far, skipped or visited */
    bool paused;
};

static uint64_t size_of(const struct dnode *dnode)
{
    return dnode == NULL || S_ISDIR(dnode->attributes.mode) ? 0 : dnode->attributes.size;
}

static bool content_differs(const struct dnode *before, const struct dnode *after)
{
    return !S_ISDIR(before->attributes.mode) && !dnode_same_content(before, after);
}

static bool differs(const struct dnode *before, const struct dnode *after)
{
    return content_differs(before, after) || !dnode_same_access(before, after) ||
           (!S_ISDIR(before->attributes.mode) &&
            !timestamp_equal(before->attributes.mtime, after->attributes.mtime));
}

static bool concerns(const struct difference *difference, struct slice within)
{
    if (difference->kind != DIFFERENCE_RENAMED) {
        return paths_within(difference->path, within);
    }
    return paths_within(difference->path, within) || paths_within(within, difference->path) ||
           paths_within(difference->old_path, within) || paths_within(within, difference->old_path);
}

/* The sides hold the paths. `before` or `after` is NULL if there is none. */
static void emit(struct walk *walk, enum difference_kind kind, const struct dnode *before,
                 const struct dnode *after)
{
    struct difference difference = {
        .kind = kind,
        .type = (kind == DIFFERENCE_REMOVED ? before : after)->attributes.mode & S_IFMT,
        .path = buffer_slice(kind == DIFFERENCE_REMOVED ? &walk->from.path : &walk->to.path),
        .content_changed = before != NULL && after != NULL && content_differs(before, after),
        .size = size_of(after),
        .old_size = size_of(before),
    };
    if (kind == DIFFERENCE_RENAMED) {
        difference.old_path = buffer_slice(&walk->from.path);
    }
    if (walk->paused || !concerns(&difference, walk->diff->within)) {
        return;
    }
    walk->paused = walk->passed >= walk->skip && !walk->diff->visit(walk->diff->arg, &difference);
    walk->passed += !walk->paused;
}

static int name(struct side *side, size_t link, struct error *err)
{
    side->path.size = 0;
    return paths_of_link(&side->paths, &side->dnode.links[link], &side->path, err);
}

/* Loads the inode's DNode; an orphan counts as none. */
static int load_if_named(const struct paths *at, uint64_t ino, struct dnode *dnode,
                         struct error *err)
{
    int code = head_load_dnode(at->volume, at->head, ino, dnode, NULL, err);
    if (!paths_is_named(dnode)) {
        dnode_clear(dnode);
    }
    return code == ENOENT ? 0 : code;
}

/* The entry that the commit has at `path`, as a child_value(), or 0. */
static int look_up(struct side *side, struct slice path, uint64_t *child, struct error *err)
{
    const uint8_t *name = (const uint8_t *)memrchr(path.data, '/', path.size) + 1;
    struct slice directory = slice_of(path.data, (size_t)(name - path.data));
    if (!slice_equal(directory, buffer_slice(&side->directory))) {
        struct resolved resolved;
        int code = paths_resolve(side->paths.volume, side->paths.head, directory, &resolved, err);
        if (code != 0) {
            return code;
        }
        bool exists = resolved.rest.size == 0 && S_ISDIR(resolved.dnode.attributes.mode);
        page_unref(side->children);
        side->children = exists ? page_ref(resolved.dnode.map) : NULL;
        side->directory.size = 0;
        buffer_append(&side->directory, directory.data, directory.size);
        dnode_clear(&resolved.dnode);
    }
    struct map_entry entry = {0};
    int code = map_find(side->paths.volume, side->children,
                        slice_of(name, path.size - directory.size), &entry, err);
    *child = entry.value;
    return code == ENOENT ? 0 : code;
}

/* Finds the inode that `other` has in the place of the one that only `side` has: of the same type,
 * under the same path, and itself only there. `rival` stays empty if there is none. */
static int find_rival(const struct side *side, struct side *other, struct dnode *rival,
                      struct error *err)
{
    *rival = (struct dnode){0};
    uint64_t child = 0;
    int code =
        paths_is_named(&other->dnode) ? 0 : look_up(other, buffer_slice(&side->path), &child, err);
    if (code != 0 || child_type(child) != (side->dnode.attributes.mode & S_IFMT)) {
        return code;
    }
    code = load_if_named(&side->paths, child_ino(child), rival, err);
    if (code != 0 || paths_is_named(rival)) {
        dnode_clear(rival);
        return code;
    }
    return load_if_named(&other->paths, child_ino(child), rival, err);
}

static int report_added(struct walk *walk, struct error *err)
{
    struct dnode rival;
    int code = find_rival(&walk->to, &walk->from, &rival, err);
    if (code == 0 && !paths_is_named(&rival)) {
        emit(walk, DIFFERENCE_ADDED, NULL, &walk->to.dnode);
    } else if (code == 0 && differs(&rival, &walk->to.dnode)) {
        emit(walk, DIFFERENCE_CHANGED, &rival, &walk->to.dnode);
    }
    dnode_clear(&rival);
    return code;
}

static int report_removed(struct walk *walk, struct error *err)
{
    struct dnode rival;
    int code = find_rival(&walk->from, &walk->to, &rival, err);
    if (code == 0 && !paths_is_named(&rival)) {
        emit(walk, DIFFERENCE_REMOVED, &walk->from.dnode, NULL);
    }
    dnode_clear(&rival);
    return code;
}

/* The first of the old links from `index` on that the inode has lost, or their count. */
static size_t next_lost(const struct walk *walk, size_t index)
{
    while (index < walk->from.dnode.link_count &&
           dnode_has_link(&walk->to.dnode, &walk->from.dnode.links[index])) {
        index++;
    }
    return index;
}

/* A link that is new to the inode pairs with one that it has lost, as a rename. */
static int report_link(struct walk *walk, size_t link, size_t *lost, struct error *err)
{
    struct side *from = &walk->from;
    struct side *to = &walk->to;
    bool kept = dnode_has_link(&from->dnode, &to->dnode.links[link]);
    if (kept && !differs(&from->dnode, &to->dnode)) {
        return 0;
    }
    int code = name(to, link, err);
    if (code == 0 && !kept && *lost == from->dnode.link_count) {
        return report_added(walk, err);
    }
    if (code == 0 && !kept) {
        code = name(from, *lost, err);
        *lost = next_lost(walk, *lost + 1);
        /* Compare the paths: the inode may have moved to a new directory that has the path of the
         * old one. */
        kept = slice_equal(buffer_slice(&from->path), buffer_slice(&to->path));
    }
    if (code == 0 && (!kept || differs(&from->dnode, &to->dnode))) {
        emit(walk, kept ? DIFFERENCE_CHANGED : DIFFERENCE_RENAMED, &from->dnode, &to->dnode);
    }
    return code;
}

static int report_inode(struct walk *walk, uint64_t ino, struct error *err)
{
    int code = 0;
    if (ino == FS_ROOT_INO && differs(&walk->from.dnode, &walk->to.dnode)) {
        walk->to.path.size = 0;
        code = paths_of_dnode(&walk->to.paths, &walk->to.dnode, &walk->to.path, err);
        emit(walk, DIFFERENCE_CHANGED, &walk->from.dnode, &walk->to.dnode);
    }
    size_t lost = next_lost(walk, 0);
    for (size_t i = 0; code == 0 && !walk->paused && i < walk->to.dnode.link_count; i++) {
        code = report_link(walk, i, &lost, err);
    }
    for (; code == 0 && !walk->paused && lost < walk->from.dnode.link_count;
         lost = next_lost(walk, lost + 1)) {
        code = name(&walk->from, lost, err);
        if (code == 0) {
            code = report_removed(walk, err);
        }
    }
    return code;
}

static int load_side(struct side *side, const struct map_entry *entry, struct error *err)
{
    dnode_clear(&side->dnode);
    return entry != NULL ? dnode_load(side->paths.volume, &entry->signature, &side->dnode, err) : 0;
}

static int advance(struct walk *walk, struct map_diff *tables, struct diff_position *position,
                   struct error *err)
{
    int code = map_diff_next(tables, err);
    if (code != 0 || map_diff_ended(tables)) {
        position->ended = code == 0;
        return code;
    }
    uint64_t ino = map_key_inode(map_diff_key(tables));
    walk->skip = position->skip;
    walk->passed = 0;
    code = load_side(&walk->from, tables->before, err);
    if (code == 0) {
        code = load_side(&walk->to, tables->after, err);
    }
    if (code == 0) {
        code = report_inode(walk, ino, err);
    }
    if (code == 0) {
        *position = walk->paused ? (struct diff_position){position->ino, walk->passed, false}
                                 : (struct diff_position){ino, 0, false};
    }
    return code;
}

static void side_clear(struct side *side)
{
    paths_clear(&side->paths);
    dnode_clear(&side->dnode);
    buffer_free(&side->path);
    buffer_free(&side->directory);
    page_unref(side->children);
}

int tree_diff_run(const struct tree_diff *diff, struct diff_position *position, size_t budget,
                  struct error *err)
{
    struct walk walk = {
        .diff = diff,
        .from.paths = paths_at(diff->volume, diff->from),
        .to.paths = paths_at(diff->volume, diff->to),
    };
    uint8_t key[MAP_INODE_KEY_SIZE];
    struct map_diff tables;
    map_diff_open(&tables, diff->volume, diff->from->inodes, diff->volume, diff->to->inodes,
                  map_inode_key(position->ino, key));
    int code = 0;
    for (; code == 0 && budget > 0 && !walk.paused && !position->ended; budget--) {
        code = advance(&walk, &tables, position, err);
    }
    map_diff_close(&tables);
    side_clear(&walk.from);
    side_clear(&walk.to);
    return code;
}
