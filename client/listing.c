#include "client/listing.h"

#include <stdio.h>

#include "client/path.h"

#define PAGE_ENTRIES 1024

static int load_page(struct listing *listing, struct error *err)
{
    struct op op = {
        .type = OP_LIST,
        .view = listing->view,
        .ino = listing->ino,
        .name = slice_of_string(listing->name),
        .length = PAGE_ENTRIES,
    };
    reply_free(&listing->page);
    int code = handle_run(listing->handle, &op, &listing->page, err);
    listing->rest = cursor_of(buffer_slice(&listing->page.data));
    return code;
}

int listing_next(struct listing *listing, struct error *err)
{
    listing->attributes = (struct attributes){0};
    if (!cursor_more(&listing->rest) && listing->page.number == 0) {
        int code = load_page(listing, err);
        if (code != 0) {
            return code;
        }
    }
    if (!cursor_more(&listing->rest) && listing->page.number != 0) {
        return 0;
    }
    struct op_entry entry = op_read_entry(&listing->rest);
    if (listing->rest.failed || entry.attributes.ino == 0 || !path_is_name(entry.name) ||
        slice_compare(entry.name, slice_of_string(listing->name)) <= 0) {
        return error_set(err, ERROR_DAMAGED,
                         "the directory holds an impossible entry; run 'varve check'");
    }
    snprintf(listing->name, sizeof listing->name, "%.*s", SLICE_ARGS(entry.name));
    listing->attributes = entry.attributes;
    return 0;
}

void listing_close(struct listing *listing)
{
    reply_free(&listing->page);
}

int listing_visit_xattrs(struct varve *handle, int64_t view, uint64_t ino, varve_xattr_fn *visit,
                         void *arg, struct error *err)
{
    struct op op = {.type = OP_LISTXATTR, .view = view, .ino = ino};
    struct reply names;
    int code = handle_run(handle, &op, &names, err);
    size_t end = names.data.size;
    buffer_put_u8(&names.data, 0);
    op.type = OP_GETXATTR;
    bool more = true;
    for (size_t at = 0; code == 0 && more && at < end; at += op.name.size + 1) {
        const char *name = (const char *)names.data.data + at;
        struct reply value;
        op.name = slice_of_string(name);
        code = handle_run(handle, &op, &value, err);
        if (code == 0) {
            more = visit(arg, name, value.data.size > 0 ? (const void *)value.data.data : "",
                         value.data.size);
        } else if (code == ENODATA) {
            code = 0; /* It was removed meanwhile. */
        }
        reply_free(&value);
    }
    reply_free(&names);
    return code;
}
