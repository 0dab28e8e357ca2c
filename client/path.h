/* From paths to inodes, one lookup at a time. These block, and name the path in their failures. */
#pragma once

#include "client/handle.h"

/* What a path leads to. */
struct place {
    struct attributes attributes; /* `ino` is 0 if the last name does not exist */
    uint64_t parent;              /* 0 if the path ends at the root, or with `.` or `..` */
    char name[FS_NAME_MAX + 1];   /* in `parent` */
};

enum path_flags {
    PATH_FOLLOW = 1 << 0,     /* a symbolic link at the end is followed */
    PATH_MAY_BE_NEW = 1 << 1, /* the last name need not exist */
};

int path_resolve(struct varve *handle, int64_t view, const char *path, unsigned flags,
                 struct place *place, struct error *err);
/* The same; also appends the absolute path that has no link, `.` or `..` in it, and a NUL. */
int path_canonical(struct varve *handle, int64_t view, const char *path, unsigned flags,
                   struct place *place, struct buffer *canonical, struct error *err);

/* The path_flags for a call that was given these varve_flags. */
unsigned path_following(uint64_t flags);
/* path_canonical() for a path that must lead to a directory. `canonical` may be NULL. */
int path_resolve_directory(struct varve *handle, int64_t view, const char *path,
                           struct place *place, struct buffer *canonical, struct error *err);
/* Finds where something of the type in `mode` is to be put. With `replace`, a directory may be in
 * a directory's way, and anything else in that of anything else. */
int path_resolve_destination(struct varve *handle, const char *path, uint32_t mode, bool replace,
                             struct place *place, struct error *err);

/* Whether a directory could have an entry of this name. */
bool path_is_name(struct slice name);
/* `name` within `directory`, or `name` itself if it starts with a slash. The caller frees it. */
char *path_join(const char *directory, const char *name);
/* The last name, without slashes after it; empty for the root. It points into `path`. */
struct slice path_last_name(const char *path);
