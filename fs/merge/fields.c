#include "fs/merge/fields.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"

static bool same_data(const struct dnode *a, const struct dnode *b)
{
    return S_ISDIR(a->attributes.mode) || dnode_same_content(a, b);
}

bool fields_edited(const struct dnode *base, const struct dnode *version)
{
    return !same_data(base, version) || !dnode_same_access(base, version);
}

static void take_data(const struct dnode *theirs, struct dnode *ours)
{
    page_unref(ours->map);
    ours->map = page_ref(theirs->map);
    free(ours->target);
    ours->target = theirs->target != NULL ? memory_string(theirs->target) : NULL;
    ours->attributes.size = theirs->attributes.size;
    ours->attributes.allocated = theirs->attributes.allocated;
    ours->attributes.rdev = theirs->attributes.rdev;
    ours->attributes.mtime = theirs->attributes.mtime;
}

static bool is_later(struct timestamp a, struct timestamp b)
{
    return a.seconds != b.seconds ? a.seconds > b.seconds : a.nanos > b.nanos;
}

/* Times never conflict. */
static void merge_time(struct timestamp base, struct timestamp theirs, struct timestamp *ours)
{
    if (timestamp_equal(*ours, base) ||
        (!timestamp_equal(theirs, base) && is_later(theirs, *ours))) {
        *ours = theirs;
    }
}

/* Merges a file's data and times. The mtime comes from the side whose data is kept. */
static bool merge_data(const struct dnode *base, const struct dnode *theirs, struct dnode *ours)
{
    merge_time(base->attributes.atime, theirs->attributes.atime, &ours->attributes.atime);
    if (same_data(theirs, ours)) {
        merge_time(base->attributes.mtime, theirs->attributes.mtime, &ours->attributes.mtime);
        return true;
    }
    if (same_data(base, ours)) {
        take_data(theirs, ours);
        return true;
    }
    return same_data(base, theirs);
}

static bool merge_number(uint32_t base, uint32_t theirs, uint32_t *ours)
{
    *ours = *ours == base ? theirs : *ours;
    return theirs == base || theirs == *ours;
}

static bool same_xattr(const struct dnode_xattr *a, const struct dnode_xattr *b)
{
    return a == NULL || b == NULL ? a == b
                                  : slice_equal(blob_slice(a->value), blob_slice(b->value));
}

static size_t xattr_size(const struct dnode_xattr *xattr)
{
    return xattr != NULL ? strlen(xattr->name) + xattr->value->size : 0;
}

/* Merges one extended attribute. `total` counts the bytes of all those in `ours`. */
static bool merge_xattr(const char *text, const struct dnode *base, const struct dnode *theirs,
                        struct dnode *ours, size_t *total)
{
    struct slice name = slice_of_string(text);
    const struct dnode_xattr *old = dnode_find_xattr(base, name);
    const struct dnode_xattr *their = dnode_find_xattr(theirs, name);
    const struct dnode_xattr *our = dnode_find_xattr(ours, name);
    if (same_xattr(their, old) || same_xattr(their, our)) {
        return true;
    }
    size_t new_total = *total - xattr_size(our) + xattr_size(their);
    if (!same_xattr(our, old) || new_total > FS_XATTR_TOTAL_MAX) {
        return false;
    }
    *total = new_total;
    if (their != NULL) {
        dnode_set_xattr(ours, name, blob_slice(their->value));
    } else {
        dnode_remove_xattr(ours, name);
    }
    return true;
}

/* Merges the extended attributes. Those that are removed or shrink come first, to make room. */
static bool merge_xattrs(const struct dnode *base, const struct dnode *theirs, struct dnode *ours)
{
    size_t total = 0;
    for (size_t i = 0; i < ours->xattr_count; i++) {
        total += xattr_size(&ours->xattrs[i]);
    }
    bool merged = true;
    for (size_t i = 0; i < base->xattr_count; i++) {
        const struct dnode_xattr *old = &base->xattrs[i];
        if (xattr_size(dnode_find_xattr(theirs, slice_of_string(old->name))) < xattr_size(old)) {
            merged &= merge_xattr(old->name, base, theirs, ours, &total);
        }
    }
    for (size_t i = 0; i < theirs->xattr_count; i++) {
        merged &= merge_xattr(theirs->xattrs[i].name, base, theirs, ours, &total);
    }
    return merged;
}

bool fields_merge(const struct dnode *base, const struct dnode *theirs, struct dnode *ours)
{
    bool merged = merge_xattrs(base, theirs, ours);
    if (base->attributes.ino == 0) {
        return merged && same_data(theirs, ours);
    }
    merged &= merge_data(base, theirs, ours);
    merged &= merge_number(base->attributes.mode, theirs->attributes.mode, &ours->attributes.mode);
    merged &= merge_number(base->attributes.uid, theirs->attributes.uid, &ours->attributes.uid);
    merged &= merge_number(base->attributes.gid, theirs->attributes.gid, &ours->attributes.gid);
    return merged;
}
