/* The leader lists in the order of names, a page at a time, so a position is the last name given.
 * The kernel's positions are numbers: here, where that name is in a log that the open directory
 * keeps. They hold whatever is added or removed meanwhile.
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
#include "fuse/cache/vnode.h"
#include "fuse/history/past.h"
#include "fuse/requests/handlers.h"
#include "fuse/upcall/upcall.h"

/* The first page is small, as it comes with the open, whose caller may not list at all. */
#define FIRST_PAGE_ENTRIES 128
#define PAGE_ENTRIES 1024
/* The log has room for millions of names. A position that has dropped out of it gives EINVAL. */
#define LOG_MAX (64 * MIB)

enum position {
    BEFORE_DOT = 0,
    BEFORE_DOT_DOT = 1,
    BEFORE_ENTRIES = 2,
    LOG_START = 3
};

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
    struct buffer log;
    uint64_t log_position; /* of its first byte */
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

static struct sheet *fetch(struct mount *mount, const struct listing *listing, struct slice after)
{
    struct sheet *sheet = sheet_new(after);
    struct upcall *upcall = upcall_begin_own(mount, listing->vnode->tree);
    upcall->context = sheet;
    request_sheet(upcall, listing->vnode, after, PAGE_ENTRIES, on_sheet);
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
    listing->log_position = LOG_START;
    listing->vnode->opens++;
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

void mount_opendir(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *info)
{
    struct upcall *upcall = upcall_begin(req, id, NULL, info);
    if (mount_tree_is_history_dir(upcall->tree)) {
        answer_opened(upcall, NULL);
        return;
    }
    upcall->ends_walk = true;
    upcall_check_path(upcall, upcall->vnode);
    request_sheet(upcall, upcall->vnode, slice_of(NULL, 0), FIRST_PAGE_ENTRIES, on_opened);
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
    for (uint64_t position = upcall->offset; position < BEFORE_ENTRIES; position++) {
        const struct vnode *vnode =
            position == BEFORE_DOT || parent == NULL ? upcall->vnode : parent;
        struct fuse_entry_param entry = {
            .attr = {.st_ino = mount_tree_number(vnode->tree, vnode_ino(vnode)),
                     .st_mode = S_IFDIR},
        };
        put(upcall, position == BEFORE_DOT ? "." : "..", &entry, position + 1);
    }
}

/* Returns the position after the name. */
static uint64_t log_name(struct listing *listing, struct slice name)
{
    uint64_t position = listing->log_position + listing->log.size;
    buffer_put_slice(&listing->log, name);
    return position;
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
        entry.attr.st_ino = mount_tree_number(upcall->tree, listed->attributes.ino);
        entry.attr.st_mode = listed->attributes.mode;
    }
    put(upcall, name, &entry, log_name(listing, listed->name));
    return true;
}

static void answer_from_sheet(struct upcall *upcall, struct listing *listing, struct slice after)
{
    const struct sheet *sheet = listing->current;
    if (!sheet->last && listing->coming == NULL) {
        listing->coming = fetch(upcall->mount, listing, sheet->entries[sheet->count - 1].name);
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
        drop_sheets(listing);
        listing->current = coming != NULL ? coming : fetch(upcall->mount, listing, after);
    }
    if (listing->current->ready) {
        answer_from_sheet(upcall, listing, after);
    } else {
        upcall_park(upcall, &listing->current->readers, serve);
    }
}

/* The name that a position follows, which the caller frees; NULL if there is no such position. */
static char *name_before(const struct listing *listing, uint64_t position)
{
    if (position < LOG_START) {
        return memory_string("");
    }
    struct cursor cursor = cursor_of(buffer_slice(&listing->log));
    cursor_take(&cursor, position - listing->log_position);
    struct slice name = cursor_slice(&cursor);
    return cursor.failed || name.size > FS_NAME_MAX ? NULL : slice_to_string(name);
}

static void trim_log(struct listing *listing)
{
    if (listing->log.size > LOG_MAX) {
        size_t dropped = listing->log.size - LOG_MAX / 2;
        memmove(listing->log.data, listing->log.data + dropped, LOG_MAX / 2);
        listing->log.size -= dropped;
        listing->log_position += dropped;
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
    if (upcall->offset == BEFORE_DOT) {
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
    trim_log(listing);
    serve(upcall, &(struct op_result){.code = upcall->name != NULL ? 0 : EINVAL});
}

static void listing_free(struct mount *mount, struct listing *listing)
{
    drop_sheets(listing);
    buffer_free(&listing->log);
    listing->vnode->opens--;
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
}
