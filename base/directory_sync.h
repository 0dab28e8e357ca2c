/* Syncing a directory, which makes the creations, renames and removals in it durable. Every failure
 * is reported. Where the directory cannot be synced by itself, because it may not be read or its
 * file system has no such call, the whole file system is synced. */
#pragma once

#include "base/error.h"

/* Syncs the open directory `fd`. `path` names it in messages. */
int directory_sync(int fd, const char *path, struct error *err);
/* Syncs the directory that holds `path`. */
int directory_sync_parent(const char *path, struct error *err);
/* The same for a path that is relative to the directory `at`. */
int directory_sync_parent_at(int at, const char *path, struct error *err);
