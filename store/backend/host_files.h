/* The few things that back ends do with the host's files. */
#pragma once

#include <sys/types.h>

#include "store/backend/types.h"

/* False, with errno set, unless every byte was written. */
bool host_write_at(int fd, struct slice bytes, uint64_t offset);
/* The number of bytes read, which is under `size` only at the end of the file, or -1. */
ssize_t host_read_at(int fd, void *out, size_t size, uint64_t offset);

/* Locks the store `path` through `fd`, until that is closed. EBUSY if it is in use. */
int host_lock(int fd, bool exclusive, const char *path, struct error *err);
/* Fails with EIO unless `path` still names the open file `fd`. */
int host_check_name(int fd, const char *path, struct error *err);
/* Fills `err` for an open file whose content another program has changed, and returns EIO. */
int host_overwritten(const char *path, struct error *err);
/* All zeros if the host will not say. */
struct store_space host_space(int fd);

/* Return non-zero to end the listing with that code. */
typedef int host_name_fn(void *arg, const char *name, struct error *err);
int host_list(const char *path, host_name_fn *visit, void *arg, struct error *err);
/* Removes a directory of plain files, if it is there. */
int host_remove_directory(const char *path, struct error *err);
