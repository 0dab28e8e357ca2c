/* Between an inode's attributes and the library's struct varve_stat. */
#pragma once

#include "client/varve.h"
#include "fs/tree/op.h"

void stat_from_attributes(const struct attributes *attributes, struct varve_stat *stat);
/* The operation that sets the varve_fields to their values in `stat`. */
struct op stat_to_setattr(uint64_t ino, unsigned fields, const struct varve_stat *stat);
/* Sets an extended attribute of an inode, or removes it if `value` is NULL. Errors name `path`. */
int stat_set_xattr(struct varve *handle, const char *path, uint64_t ino, const char *name,
                   const void *value, size_t size, struct error *err);
