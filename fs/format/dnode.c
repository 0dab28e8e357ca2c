#include "fs/format/dnode.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"

void dnode_copy(struct dnode *copy, const struct dnode *dnode)
{
    *copy = (struct dnode){
        .attributes = dnode->attributes,
        .identity = dnode->identity,
        .committed = dnode->committed,
        .previous = dnode->previous,
        .target = dnode->target != NULL ? memory_string(dnode->target) : NULL,
        .map = page_ref(dnode->map),
    };
    for (size_t i = 0; i < dnode->link_count; i++) {
        dnode_add_link(copy, dnode->links[i].parent, slice_of_string(dnode->links[i].name));
    }
    for (size_t i = 0; i < dnode->xattr_count; i++) {
        *ARRAY_PUSH(copy->xattrs, copy->xattr_count) = (struct dnode_xattr){
            memory_string(dnode->xattrs[i].name), blob_ref(dnode->xattrs[i].value)};
    }
}

void dnode_clear_links(struct dnode *dnode)
{
    for (size_t i = 0; i < dnode->link_count; i++) {
        free(dnode->links[i].name);
    }
    free(dnode->links);
    dnode->links = NULL;
    dnode->link_count = 0;
}

void dnode_clear(struct dnode *dnode)
{
    dnode_clear_links(dnode);
    for (size_t i = 0; i < dnode->xattr_count; i++) {
        free(dnode->xattrs[i].name);
        blob_unref(dnode->xattrs[i].value);
    }
    free(dnode->xattrs);
    free(dnode->target);
    page_unref(dnode->map);
    *dnode = (struct dnode){0};
}

void dnode_add_link(struct dnode *dnode, uint64_t parent, struct slice name)
{
    *ARRAY_PUSH(dnode->links, dnode->link_count) =
        (struct dnode_link){parent, slice_to_string(name)};
}

const struct dnode_link *dnode_find_link(const struct dnode *dnode, uint64_t parent,
                                         struct slice name)
{
    for (size_t i = 0; i < dnode->link_count; i++) {
        const struct dnode_link *link = &dnode->links[i];
        if (link->parent == parent && slice_equal(slice_of_string(link->name), name)) {
            return link;
        }
    }
    return NULL;
}

void dnode_remove_link(struct dnode *dnode, uint64_t parent, struct slice name)
{
    const struct dnode_link *link = dnode_find_link(dnode, parent, name);
    assert(link != NULL);
    size_t at = (size_t)(link - dnode->links);
    free(link->name);
    dnode->link_count--;
    memmove(&dnode->links[at], &dnode->links[at + 1], (dnode->link_count - at) * sizeof *link);
}

/* Where the attribute is, or would go. */
static size_t xattr_position(const struct dnode *dnode, struct slice name, bool *found)
{
    size_t low = 0;
    size_t high = dnode->xattr_count;
    *found = false;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        int order = slice_compare(slice_of_string(dnode->xattrs[middle].name), name);
        if (order == 0) {
            *found = true;
            return middle;
        }
        if (order < 0) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

const struct dnode_xattr *dnode_find_xattr(const struct dnode *dnode, struct slice name)
{
    bool found = false;
    size_t at = xattr_position(dnode, name, &found);
    return found ? &dnode->xattrs[at] : NULL;
}

void dnode_set_xattr(struct dnode *dnode, struct slice name, struct slice value)
{
    struct blob *copy = blob_copy(value);
    bool found = false;
    size_t at = xattr_position(dnode, name, &found);
    if (found) {
        blob_unref(dnode->xattrs[at].value);
    } else {
        dnode->xattrs = memory_grow(dnode->xattrs, dnode->xattr_count, sizeof *dnode->xattrs);
        memmove(&dnode->xattrs[at + 1], &dnode->xattrs[at],
                (dnode->xattr_count++ - at) * sizeof *dnode->xattrs);
        dnode->xattrs[at].name = slice_to_string(name);
    }
    dnode->xattrs[at].value = copy;
    dnode->attributes.has_xattrs = true;
}

void dnode_remove_xattr(struct dnode *dnode, struct slice name)
{
    bool found = false;
    size_t at = xattr_position(dnode, name, &found);
    if (found) {
        free(dnode->xattrs[at].name);
        blob_unref(dnode->xattrs[at].value);
        dnode->xattr_count--;
        memmove(&dnode->xattrs[at], &dnode->xattrs[at + 1],
                (dnode->xattr_count - at) * sizeof *dnode->xattrs);
    }
    dnode->attributes.has_xattrs = dnode->xattr_count > 0;
}

bool dnode_same_content(const struct dnode *a, const struct dnode *b)
{
    return (a->attributes.mode & S_IFMT) == (b->attributes.mode & S_IFMT) &&
           a->attributes.rdev == b->attributes.rdev && page_equal(a->map, b->map) &&
           (!S_ISLNK(a->attributes.mode) || strcmp(a->target, b->target) == 0);
}

bool dnode_same_access(const struct dnode *a, const struct dnode *b)
{
    bool same = a->attributes.mode == b->attributes.mode &&
                a->attributes.uid == b->attributes.uid && a->attributes.gid == b->attributes.gid &&
                a->xattr_count == b->xattr_count;
    for (size_t i = 0; same && i < a->xattr_count; i++) {
        same = strcmp(a->xattrs[i].name, b->xattrs[i].name) == 0 &&
               slice_equal(blob_slice(a->xattrs[i].value), blob_slice(b->xattrs[i].value));
    }
    return same;
}

uint64_t dnode_usage(const struct dnode *dnode)
{
    uint64_t usage = DNODE_OVERHEAD + dnode->attributes.allocated;
    for (size_t i = 0; i < dnode->xattr_count; i++) {
        usage += strlen(dnode->xattrs[i].name) + dnode->xattrs[i].value->size;
    }
    return usage;
}

struct signature dnode_pack(struct packer *packer, const struct dnode *dnode)
{
    assert(dnode->map == NULL || dnode->map->count < PAGE_MIN_ENTRIES);
    struct signature references[PAGE_MIN_ENTRIES];
    size_t count = page_references(dnode->map, references);
    struct buffer text = {0};
    dnode_encode(&text, dnode);
    struct signature signature = packer_add(packer, page_object_kind(dnode->map, OBJECT_DNODE),
                                            buffer_slice(&text), references, count);
    buffer_free(&text);
    return signature;
}

int dnode_load(struct volume *volume, const struct signature *signature, struct dnode *dnode,
               struct error *err)
{
    *dnode = (struct dnode){0};
    struct buffer text = {0};
    int code = objects_read(volume->objects, signature, &text, err);
    if (code == 0) {
        code = dnode_decode(buffer_slice(&text), dnode, err);
    }
    buffer_free(&text);
    return code;
}
