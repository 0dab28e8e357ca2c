/* A DNode: one version of one file, directory or link. Stored as canonical JSON. */
#pragma once

#include "fs/format/attributes.h"
#include "fs/format/map.h"

/* Tells a file from all others, in any store, for as long as it exists. The root's is zero. */
struct identity {
    uint64_t high;
    uint64_t low;
};

/* One of an inode's names. */
struct dnode_link {
    uint64_t parent;
    char *name;
};

struct dnode_xattr {
    char *name;
    struct blob *value; /* never NULL */
};

/* Owns all that it points to. All zeros is an empty one. */
struct dnode {
    struct attributes attributes;
    struct identity identity;
    int64_t committed;         /* the time of the commit that made this version */
    struct signature previous; /* the version before: a weak link, which may be pruned */
    struct dnode_link *links;  /* oldest first; the root and orphans have none */
    size_t link_count;
    struct dnode_xattr *xattrs; /* sorted by name */
    size_t xattr_count;
    char *target;     /* of a symbolic link */
    struct page *map; /* a directory's children or a regular file's blocks */
};

void dnode_copy(struct dnode *copy, const struct dnode *dnode);
/* Leaves it empty. */
void dnode_clear(struct dnode *dnode);

/* NULL if there is none. */
const struct dnode_link *dnode_find_link(const struct dnode *dnode, uint64_t parent,
                                         struct slice name);

static inline bool dnode_has_link(const struct dnode *dnode, const struct dnode_link *link)
{
    return dnode_find_link(dnode, link->parent, slice_of_string(link->name)) != NULL;
}

/* These three keep `links` and `link_count`, but not `nlink`. */
void dnode_clear_links(struct dnode *dnode);
void dnode_add_link(struct dnode *dnode, uint64_t parent, struct slice name);
/* The link exists. */
void dnode_remove_link(struct dnode *dnode, uint64_t parent, struct slice name);

/* NULL if there is none. */
const struct dnode_xattr *dnode_find_xattr(const struct dnode *dnode, struct slice name);
/* These two keep `has_xattrs`, and check no limit. */
void dnode_set_xattr(struct dnode *dnode, struct slice name, struct slice value);
void dnode_remove_xattr(struct dnode *dnode, struct slice name);

/* Whether the two hold the same: type, and data, entries, target or device. */
bool dnode_same_content(const struct dnode *a, const struct dnode *b);
/* Whether they have the same mode, owners and extended attributes. Times do not count. */
bool dnode_same_access(const struct dnode *a, const struct dnode *b);

#define DNODE_OVERHEAD 512

/* What the inode counts towards its volume's maximum size: DNODE_OVERHEAD, its allocated bytes
 * and the bytes of its extended attributes. */
uint64_t dnode_usage(const struct dnode *dnode);

/* Its `size`, and a regular file's `allocated`, agree with its map. */
void dnode_encode(struct buffer *out, const struct dnode *dnode);
/* Validates every field. Leaves `dnode` empty on failure. */
int dnode_decode(struct slice text, struct dnode *dnode, struct error *err);

/* Encodes it and packs it as an object that refers to all that its map's root does. */
struct signature dnode_pack(struct packer *packer, const struct dnode *dnode);
/* Leaves `dnode` empty on failure. */
int dnode_load(struct volume *volume, const struct signature *signature, struct dnode *dnode,
               struct error *err);
