/* The leader lists in the order of names, a page at a time, from the last name given. The kernel
 * asks from a position (fuse/cache/positions.h). If the mount does not remember which name that
 * follows, it searches the directory. If the name is not there either, the listing starts again:
 * it may repeat names, but it misses none.
 *
 * Entries go to the kernel with their attributes, which saves it a lookup for each, unless the
 * directory has changed since their page was asked for. */
#include "fuse/requests/listing.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

#include "base/memory.h"
#include "fuse/cache/dentry.h"
#include "fuse/cache/invalidator.h"
#include "fuse/cache/mount_tree.h"
#include "fuse/cache/positions.h"
#include "fuse/cache/vnode.h"
#include "fuse/history/past.h"
#include "fuse/history/past_access.h"
#include "fuse/requests/handlers.h"
#include "fuse/upcall/upcall.h"

/* The first page after an open or a seek is small, as the caller may want little or none of it. */
#define FIRST_PAGE_ENTRIES 128
#define PAGE_ENTRIES 1024

struct sheet {
    bool ready;
    bool unwanted; /* to be freed when its answer comes */
    struct upcall *readers;
    char *after; /* the name that it follows */
    bool last;
    struct stamp stamp;
    struct buffer data;
    struct op_entry *entries; /* their names point into `data` */
    size_t count;
};

struct listing {
    struct vnode *vnode;
    struct sheet *current;
    struct sheet *coming; /* the one after, or NULL */
    bool begun;
    bool sought; /* the current sheet does not follow on from the one before */
    struct positions *positions;
    struct listing *prev, *next;
};

static struct sheet *sheet_new(struct slice after)
{
    struct sheet *sheet = NEW(struct sheet);
    sheet->after = slice_to_string(after);
    return sheet;
}

static void sheet_drop(struct sheet *sheet)
{
    if (sheet != NULL && !sheet->ready) {
        sheet->unwanted = true;
    } else if (sheet != NULL) {
        buffer_free(&sheet->data);
        free(sheet->entries);
        free(sheet->after);
        free(sheet);
    }
}

/* A sheet that failed is empty and not the last, so it covers nothing. */
static void sheet_fill(struct sheet *sheet, const struct op_result *result, struct stamp stamp)
{
    sheet->ready = true;
    sheet->stamp = stamp;
    if (result->code != 0) {
        return;
    }
    sheet->last = result->number != 0;
    buffer_append(&sheet->data, result->data.data, result->data.size);
    for (struct cursor cursor = cursor_of(buffer_slice(&sheet->data)); cursor_more(&cursor);) {
        struct op_entry entry = op_read_entry(&cursor);
        if (!cursor.failed) {
            *ARRAY_PUSH(sheet->entries, sheet->count) = entry;
        }
    }
}

/* Whether it has, or will have, what follows the name `after`. */
static bool sheet_covers(const struct sheet *sheet, struct slice after)
{
    if (sheet == NULL) {
        return false;
    }
    int order = slice_compare(slice_of_string(sheet->after), after);
    if (!sheet->ready || order > 0) {
        return order == 0;
    }
    return sheet->last ||
           (sheet->count > 0 && slice_compare(after, sheet->entries[sheet->count - 1].name) < 0);
}

static void on_sheet(struct upcall *upcall, const struct op_result *result)
{
    struct sheet *sheet = upcall->context;
    struct upcall *readers = sheet->readers;
    /* The C library takes ENOENT for the end of a directory that has been removed. */
    bool removed = result->code == ESTALE && mount_tree_is_present(upcall->tree);
    sheet_fill(sheet, result, upcall->stamp);
    upcall_end(upcall);
    if (sheet->unwanted) {
        sheet_drop(sheet);
    }
    upcall_wake(&readers, removed ? ENOENT : result->code);
}

static void request_sheet(struct upcall *upcall, const struct vnode *directory, struct slice after,
                          size_t entries, upcall_step_fn *step)
{
    if (mount_tree_is_history_dir(directory->tree)) {
        past_list(upcall, vnode_ino(directory), step);
    } else {
        struct op op = {
            .type = OP_LIST, .ino = vnode_ino(directory), .name = after, .length = entries};
        upcall_submit(upcall, &op, step);
    }
}

static struct sheet *fetch(struct mount *mount, const struct listing *listing, struct slice after,
                           size_t entries)
{
    struct sheet *sheet = sheet_new(after);
    struct upcall *upcall = upcall_begin_own(mount, listing->vnode->tree);
    upcall->context = sheet;
    request_sheet(upcall, listing->vnode, after, entries, on_sheet);
    return sheet;
}

static void drop_sheets(struct listing *listing)
{
    sheet_drop(listing->current);
    sheet_drop(listing->coming);
    listing->current = listing->coming = NULL;
}

static void answer_opened(struct upcall *upcall, struct sheet *first)
{
    struct listing *listing = NEW(struct listing);
    listing->vnode = upcall->vnode;
    listing->current = first;
    listing->positions = positions_acquire(upcall->mount, upcall->vnode->id);
    listing->vnode->opens++;
    listing->vnode->tree->opens++;
    DL_APPEND(upcall->mount->listings, listing);
    upcall->info.fh = (uintptr_t)listing;
    fuse_reply_open(upcall->req, &upcall->info);
    upcall_end(upcall);
}

static void on_opened(struct upcall *upcall, const struct op_result *result)
{
    /* A program may open the working directory that it has removed. */
    if (result->code == ESTALE && upcall->vnode->dentries == NULL) {
        answer_opened(upcall, NULL);
    } else if (!upcall_failed(upcall, result)) {
        if (result->attributes.change != upcall->vnode->told.change) {
            invalidator_drop_attributes(upcall->mount, upcall->vnode);
        }
        struct sheet *first = sheet_new(slice_of(NULL, 0));
        sheet_fill(first, result, upcall->stamp);
        answer_opened(upcall, first);
    }
}

static void on_access_checked(struct upcall *upcall, const struct op_result *result)
{
    if (!upcall_failed(upcall, result)) {
        request_sheet(upcall, upcall->vnode, slice_of(NULL, 0), FIRST_PAGE_ENTRIES, on_opened);
    }
}

void mount_opendir(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *info)
{
    struct upcall *upcall = upcall_begin(req, id, NULL, info);
    if (mount_tree_is_history_dir(upcall->tree)) {
        answer_opened(upcall, NULL);
        return;
    }
    upcall->ends_walk = true;
    upcall_check_path(upcall, upcall->vnode);
    past_access_check(upcall, R_OK, on_access_checked);
}

static bool has_room(const struct upcall *upcall, const char *name)
{
    size_t size = fuse_add_direntry_plus(upcall->req, NULL, 0, name, NULL, 0);
    return upcall->data.size + size <= upcall->size;
}

static void put(struct upcall *upcall, const char *name, const struct fuse_entry_param *entry,
                uint64_t next_position)
{
    size_t size = fuse_add_direntry_plus(upcall->req, NULL, 0, name, NULL, 0);
    fuse_add_direntry_plus(upcall->req, (char *)buffer_extend(&upcall->data, size), size, name,
                           entry, (off_t)next_position);
}

static void put_dots(struct upcall *upcall)
{
    struct slice name;
    const struct vnode *parent = dentry_parent(upcall->mount, upcall->vnode, &name);
    for (uint64_t position = upcall->offset; position < POSITION_BEFORE_ENTRIES; position++) {
        const struct vnode *vnode =
            position == POSITION_BEFORE_DOT || parent == NULL ? upcall->vnode : parent;
        struct fuse_entry_param entry = {
            .attr = {.st_ino = mount_tree_number(vnode->tree, vnode_ino(vnode)),
                     .st_mode = S_IFDIR},
        };
        put(upcall, position == POSITION_BEFORE_DOT ? "." : "..", &entry, position + 1);
    }
}

static bool put_entry(struct upcall *upcall, struct listing *listing, const struct op_entry *listed,
                      bool trusted)
{
    char name[FS_NAME_MAX + 1];
    snprintf(name, sizeof name, "%.*s", SLICE_ARGS(listed->name));
    if (!has_room(upcall, name)) {
        return false;
    }
    struct mount *mount = upcall->mount;
    struct stamp stamp = listing->current->stamp;
    struct fuse_entry_param entry = {0};
    if (trusted && listed->attributes.version != 0) {
        struct vnode *vnode = vnode_acquire(mount, upcall->tree, &listed->attributes, stamp);
        dentry_tell(mount, upcall->vnode, listed->name, vnode, stamp, &entry);
    } else {
        uint64_t ino = listed->attributes.ino;
        entry.attr.st_ino =
            mount_tree_is_history_dir(upcall->tree) ? ino : mount_tree_number(upcall->tree, ino);
        entry.attr.st_mode = listed->attributes.mode;
    }
    put(upcall, name, &entry, positions_note(mount, listing->positions, listed->name));
    return true;
}

static void answer_from_sheet(struct upcall *upcall, struct listing *listing, struct slice after)
{
    const struct sheet *sheet = listing->current;
    if (!sheet->last && listing->coming == NULL && !listing->sought) {
        listing->coming =
            fetch(upcall->mount, listing, sheet->entries[sheet->count - 1].name, PAGE_ENTRIES);
    }
    size_t index = 0;
    while (index < sheet->count && slice_compare(sheet->entries[index].name, after) <= 0) {
        index++;
    }
    bool trusted = vnode_trust(upcall->mount, upcall->vnode, sheet->stamp) > 0;
    put_dots(upcall);
    while (index < sheet->count && put_entry(upcall, listing, &sheet->entries[index], trusted)) {
        index++;
    }
    fuse_reply_buf(upcall->req, (const char *)upcall->data.data, upcall->data.size);
    upcall_end(upcall);
}

static bool follows_on(const struct sheet *sheet, struct slice after)
{
    return sheet == NULL || sheet->count == 0 ||
           slice_equal(after, sheet->entries[sheet->count - 1].name);
}

/* The upcall's name is the one that the entries are to follow. */
static void serve(struct upcall *upcall, const struct op_result *result)
{
    if (upcall_failed(upcall, result)) {
        return;
    }
    struct listing *listing = mount_handle_of(&upcall->info);
    struct slice after = slice_of_string(upcall->name);
    if (!sheet_covers(listing->current, after)) {
        struct sheet *coming = sheet_covers(listing->coming, after) ? listing->coming : NULL;
        listing->coming = coming != NULL ? NULL : listing->coming;
        listing->sought = !follows_on(listing->current, after);
        drop_sheets(listing);
        size_t entries = listing->sought ? FIRST_PAGE_ENTRIES : PAGE_ENTRIES;
        listing->current = coming != NULL ? coming : fetch(upcall->mount, listing, after, entries);
    }
    if (listing->current->ready) {
        answer_from_sheet(upcall, listing, after);
    } else {
        upcall_park(upcall, &listing->current->readers, serve);
    }
}

/* The name that a position follows, which the caller frees; NULL if the mount does not know. The
 * current sheet has it for a reader that never seeks, however much the mount has forgotten. */
static char *name_before(const struct listing *listing, uint64_t position)
{
    const char *known =
        position <= POSITION_BEFORE_ENTRIES ? "" : positions_find(listing->positions, position);
    const struct sheet *sheet = listing->current;
    if (known != NULL || sheet == NULL) {
        return known != NULL ? memory_string(known) : NULL;
    }
    for (size_t i = 0; i < sheet->count; i++) {
        if (position_after(sheet->entries[i].name) == position) {
            return slice_to_string(sheet->entries[i].name);
        }
    }
    return position_after(slice_of_string(sheet->after)) == position ? memory_string(sheet->after)
                                                                     : NULL;
}

/* Looks through a page for the name that the upcall's position follows. */
static void on_searched(struct upcall *upcall, const struct op_result *result)
{
    if (upcall_failed(upcall, result)) {
        return;
    }
    const struct listing *listing = mount_handle_of(&upcall->info);
    struct slice name = {0};
    bool found = false;
    for (struct cursor cursor = cursor_of(result->data); cursor_more(&cursor) && !found;) {
        name = op_read_entry(&cursor).name;
        found = name.size > 0 &&
                positions_note(upcall->mount, listing->positions, name) == upcall->offset;
    }
    if (found || result->number != 0 || name.size == 0) {
        upcall->name = found ? slice_to_string(name) : memory_string("");
        serve(upcall, &(struct op_result){0});
    } else {
        request_sheet(upcall, upcall->vnode, name, PAGE_ENTRIES, on_searched);
    }
}

/* Whether to fetch the entries again. A listing that starts must show the directory as it is now.
 * One that goes on is refreshed after a second, or a slow reader would have to look every entry up.
 */
static bool is_outdated(const struct upcall *upcall, const struct listing *listing)
{
    const struct sheet *sheet = listing->current;
    if (sheet == NULL || !sheet->ready || upcall->tree->commit != NULL) {
        return false;
    }
    if (upcall->offset == POSITION_BEFORE_DOT) {
        return listing->begun || vnode_trust(upcall->mount, upcall->vnode, sheet->stamp) == 0;
    }
    return !sheet->last && upcall->began - sheet->stamp.time > MOUNT_CACHE_NANOS;
}

void mount_readdirplus(fuse_req_t req, fuse_ino_t id, size_t size, off_t offset,
                       struct fuse_file_info *info)
{
    struct upcall *upcall = upcall_begin(req, id, NULL, info);
    struct listing *listing = mount_handle_of(info);
    upcall->size = size;
    upcall->offset = (uint64_t)offset;
    upcall->name = name_before(listing, upcall->offset);
    if (is_outdated(upcall, listing)) {
        drop_sheets(listing);
    }
    listing->begun = true;
    if (upcall->name != NULL) {
        serve(upcall, &(struct op_result){0});
    } else if (position_is_after_name(upcall->offset)) {
        request_sheet(upcall, upcall->vnode, slice_of(NULL, 0), PAGE_ENTRIES, on_searched);
    } else {
        upcall_answer(upcall, EINVAL);
    }
}

static void listing_free(struct mount *mount, struct listing *listing)
{
    drop_sheets(listing);
    positions_release(mount, listing->positions);
    listing->vnode->opens--;
    listing->vnode->tree->opens--;
    DL_DELETE(mount->listings, listing);
    free(listing);
}

void mount_releasedir(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *info)
{
    (void)id;
    listing_free(fuse_req_userdata(req), mount_handle_of(info));
    fuse_reply_err(req, 0);
}

void listing_free_all(struct mount *mount)
{
    struct listing *listing, *next;
    DL_FOREACH_SAFE(mount->listings, listing, next) {
        listing_free(mount, listing);
    }
    positions_free_all(mount);
}
