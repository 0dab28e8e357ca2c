/* Deals with the files that lie beside a disk when it is opened, before SQLite sees any of them. */
#pragma once

#include "store/backend/backend.h"

#define DISK_JOURNAL_SUFFIX "-journal"

/* Rolls back the disk's own journal and removes it. A journal or write-ahead log that is not the
 * disk's is renamed, since it may be all that can recover another file.
 *
 * `fd` is the disk at `path`, locked. Unless that lock is a writer's, a needed rollback fails with
 * EROFS and changes nothing. */
int disk_recover(int fd, const char *path, bool writer, disk_consistent_fn *is_consistent,
                 struct error *err);
/* Renames whatever an earlier disk has left beside the new, empty one at `path`. */
int disk_set_leftovers_aside(const char *path, struct error *err);
