/* Paths at one head, in both directions. They are absolute, and follow no symbolic link. */
#pragma once

#include "fs/format/head.h"

/* Appends `path` as an absolute one without `.`, `..` or spare slashes, and keeps a NUL after it.
 */
void paths_normalise(struct buffer *out, struct slice path);
/* Takes the first name off `rest`. Empty at the end. */
struct slice paths_next_name(struct slice *rest);
/* Whether `path` is `directory` or below it. Both are normal. */
bool paths_within(struct slice path, struct slice directory);

/* How far a path leads. All zeros is an empty one. */
struct resolved {
    struct dnode dnode; /* of the last name that exists */
    struct signature signature;
    struct slice rest; /* the part of the path that does not exist, if any; it starts with a name */
    /* The path has led here, and no further, in every commit from this time on. */
    int64_t since;
};

/* `path` is normal. Succeeds also if it does not exist; clear `resolved->dnode` afterwards. */
int paths_resolve(struct volume *volume, const struct head *head, struct slice path,
                  struct resolved *resolved, struct error *err);
/* The inode that `path` names and the type bits of its mode, or 0 for both. */
int paths_lookup(struct volume *volume, const struct head *head, struct slice path, uint64_t *ino,
                 uint32_t *type, struct error *err);

/* Finds the paths of inodes, and remembers a bounded number of directories. For one thread. */
struct paths {
    struct volume *volume;
    const struct head *head;
    struct known_path *known;
    size_t known_bytes;
};

/* The volume and the head outlive it. */
static inline struct paths paths_at(struct volume *volume, const struct head *head)
{
    return (struct paths){.volume = volume, .head = head};
}

void paths_clear(struct paths *paths);
/* Each appends a path, and keeps a NUL after it. */
int paths_of_link(struct paths *paths, const struct dnode_link *link, struct buffer *out,
                  struct error *err);
/* By the inode's oldest name. ENOENT for an orphan. */
int paths_of_dnode(struct paths *paths, const struct dnode *dnode, struct buffer *out,
                   struct error *err);

/* Whether the inode is in the tree, rather than an orphan or an empty DNode. */
static inline bool paths_is_named(const struct dnode *dnode)
{
    return dnode->link_count > 0 || dnode->attributes.ino == FS_ROOT_INO;
}
