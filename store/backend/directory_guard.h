/* Notices when another program has moved, removed, replaced or truncated the files of an open
 * store's directory. Writes through descriptors that are already open would go on succeeding, and
 * be lost. Every such failure is EIO, and ends if the files are put back. One thread at a time uses
 * a guard. Each function accepts NULL, which guards nothing. */
#pragma once

#include "store/backend/types.h"

struct directory_guard;

/* Guards the name of the directory `fd`, which outlives the guard. With `files`, it also guards the
 * witness and the index's log and manifest, as they are now. */
struct directory_guard *directory_guard_new(int fd, const char *path, bool files);
void directory_guard_free(struct directory_guard *guard);

/* Checks that `path` is still this store. Call it before changing a file by its name. */
int directory_guard_check_name(struct directory_guard *guard, struct error *err);
/* Checks everything. Call it before a commit. */
int directory_guard_check(struct directory_guard *guard, struct error *err);
/* Takes note of a commit that has been written, and checks that it is in the store's files. */
int directory_guard_confirm(struct directory_guard *guard, struct error *err);
