/* Settles the conflicts that involve several inodes: loops of directories, deleted directories that
 * still hold something, and names that are wanted twice. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

#include "base/memory.h"
#include "fs/merge/state.h"

/* Each refusal can cause another, along a chain of renames. Past this many rounds the rest of the
 * chain keeps both. */
#define ATTEMPTS_MAX 16
#define EXTENSION_MAX 16

/* Loads a directory of the head, which must not be the root. */
static int load_old_directory(struct merge *merge, uint64_t ino, struct dnode *directory)
{
    struct stored_dnode old;
    int code = lookup_inode(&merge->draft.old, ino, &old, merge->err);
    *directory = old.dnode;
    return code == 0 && directory->link_count == 0 ? merge_reject(merge, "a directory is missing")
                                                   : code;
}

static int step_up(struct merge *merge, uint64_t *ino)
{
    uint64_t parent = draft_get_mark(&merge->draft, *ino).parent;
    struct dnode old = {0};
    int code = parent == 0 ? load_old_directory(merge, *ino, &old) : 0;
    *ino = old.link_count > 0 ? old.links[0].parent : parent;
    dnode_clear(&old);
    return code;
}

static bool is_rooted(const struct merge *merge, uint64_t ino)
{
    return ino == FS_ROOT_INO || scratch_get_number(merge->rooted, ino) != 0;
}

/* Walks up by Brent's method. `in_loop` is a directory of the loop that it meets, or 0. */
static int find_loop(struct merge *merge, uint64_t ino, uint64_t *in_loop)
{
    uint64_t landmark = 0;
    int code = 0;
    for (uint64_t steps = 1; code == 0 && ino != landmark && !is_rooted(merge, ino); steps++) {
        landmark = (steps & (steps - 1)) == 0 ? ino : landmark;
        code = step_up(merge, &ino);
    }
    *in_loop = ino == landmark ? ino : 0;
    return code;
}

static int undo_move(struct merge *merge, uint64_t ino, struct draft_mark mark)
{
    struct dnode old;
    struct dnode planned = {0};
    int code = load_old_directory(merge, ino, &old);
    code = code != 0 ? code : draft_load(&merge->draft, ino, &planned, merge->err);
    if (code == 0) {
        dnode_clear_links(&planned);
        dnode_add_link(&planned, old.links[0].parent, slice_of_string(old.links[0].name));
        draft_store(&merge->draft, &planned);
        draft_set_entry(&merge->draft, &old.links[0], dnode_child_value(&old));
        draft_set_mark(&merge->draft, ino, (struct draft_mark){.source = mark.source});
        merge_list_conflict(merge, CONFLICT_MOVED_INTO_EACH_OTHER, mark.source, 0);
    }
    dnode_clear(&planned);
    dnode_clear(&old);
    return code;
}

/* Breaks a loop of directories by undoing one of the disk's moves. The loop must contain one, since
 * the head has no loop. */
static int break_loop(struct merge *merge, uint64_t start)
{
    uint64_t ino = start;
    int code = 0;
    do {
        struct draft_mark mark = draft_get_mark(&merge->draft, ino);
        if ((mark.flags & DRAFT_MOVED) != 0) {
            return undo_move(merge, ino, mark);
        }
        code = step_up(merge, &ino);
    } while (code == 0 && ino != start);
    return code != 0 ? code : merge_reject(merge, "a directory is inside itself");
}

int shape_unloop(struct merge *merge, uint64_t ino, struct draft_mark mark)
{
    if ((mark.flags & DRAFT_MOVED) == 0) {
        return 0;
    }
    uint64_t in_loop = 0;
    int code = 0;
    while (code == 0 && (code = find_loop(merge, ino, &in_loop)) == 0 && in_loop != 0) {
        code = break_loop(merge, in_loop);
    }
    while (code == 0 && !is_rooted(merge, ino)) {
        scratch_put_number(merge->rooted, ino, 1);
        code = step_up(merge, &ino);
    }
    return code;
}

int shape_spare(struct merge *merge, uint64_t ino, struct draft_mark mark)
{
    struct draft *draft = &merge->draft;
    int code = 0;
    bool emptied = false;
    while (code == 0 && !emptied && (mark.flags & DRAFT_DOOMED) != 0) {
        struct dnode old;
        code = load_old_directory(merge, ino, &old);
        code = code != 0 ? code : draft_is_emptied(draft, &old, &emptied, merge->err);
        if (code == 0 && !emptied) {
            uint64_t source = mark.source;
            draft_set_mark(draft, ino, (struct draft_mark){source, .flags = DRAFT_SPARED});
            draft_set_entry(draft, &old.links[0], dnode_child_value(&old));
            ino = old.links[0].parent;
            mark = draft_get_mark(draft, ino);
            if ((mark.flags & (DRAFT_DOOMED | DRAFT_SPARED)) == 0) {
                merge_list_conflict(merge, CONFLICT_DELETED_ON_DISK, source, 0);
            }
        }
        dnode_clear(&old);
    }
    return code;
}

/* notes.txt becomes notes.conflict-20150915-124028.txt, then ...-124028-2.txt. A long name loses
 * whole characters from the end of its stem. */
static char *conflict_name(const char *name, bool directory, int64_t nanos, unsigned attempt)
{
    const char *extension = directory ? NULL : strrchr(name, '.');
    if (extension == NULL || extension == name || strlen(extension) > EXTENSION_MAX) {
        extension = name + strlen(name);
    }
    char tag[64];
    time_t seconds = timestamp_of(nanos).seconds;
    struct tm utc;
    size_t length = strftime(tag, sizeof tag, ".conflict-%Y%m%d-%H%M%S", gmtime_r(&seconds, &utc));
    if (attempt > 1) {
        snprintf(tag + length, sizeof tag - length, "-%u", attempt);
    }
    size_t whole = (size_t)(extension - name);
    size_t stem = MIN(whole, FS_NAME_MAX - strlen(tag) - strlen(extension));
    for (int i = 0; i < 3 && stem < whole && ((uint8_t)name[stem] & 0xc0) == 0x80; i++) {
        stem--;
    }
    return memory_printf("%.*s%s%s", (int)stem, name, tag, extension);
}

static int take_conflict_name(struct merge *merge, struct dnode_link *link, bool directory)
{
    char *name = link->name;
    uint64_t value = 0;
    unsigned attempt = 0;
    int code = 0;
    link->name = NULL;
    do {
        free(link->name);
        link->name = conflict_name(name, directory, merge->settings.time, ++attempt);
        code = draft_find_entry(&merge->draft, link, &value, merge->err);
    } while (code == 0 && value != 0);
    free(name);
    return code;
}

static int enter_link(struct merge *merge, struct dnode *dnode, struct dnode_link *link,
                      const struct draft_mark *mark, bool *renamed)
{
    uint64_t value = 0;
    int code = draft_find_entry(&merge->draft, link, &value, merge->err);
    if (code != 0 || value == dnode_child_value(dnode)) {
        return code;
    }
    if (value != 0 && merge->settings.policy == MERGE_SERVER_WINS &&
        merge->attempts < ATTEMPTS_MAX) {
        scratch_put_number(merge->refused, mark->source, 1);
        merge->must_replan = true;
        return 0;
    }
    if (value != 0 || (mark->flags & DRAFT_RIVAL) != 0) {
        code = take_conflict_name(merge, link, S_ISDIR(dnode->attributes.mode));
        *renamed = true;
    }
    draft_set_entry(&merge->draft, link, dnode_child_value(dnode));
    return code;
}

int shape_enter(struct merge *merge, uint64_t ino, struct draft_mark mark)
{
    if ((mark.flags & DRAFT_UNENTERED) == 0) {
        return 0;
    }
    struct dnode dnode;
    bool renamed = false;
    int code = draft_load(&merge->draft, ino, &dnode, merge->err);
    for (size_t i = 0; code == 0 && i < dnode.link_count; i++) {
        code = enter_link(merge, &dnode, &dnode.links[i], &mark, &renamed);
    }
    if (renamed) {
        draft_store(&merge->draft, &dnode);
    }
    if (renamed && (mark.flags & DRAFT_LISTED) == 0) {
        merge_list_conflict(merge, CONFLICT_NAME_TAKEN, mark.source, ino);
    }
    dnode_clear(&dnode);
    return code;
}
