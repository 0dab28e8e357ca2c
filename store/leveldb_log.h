/* LevelDB forgives a log that is cut short. A power cut can also leave one at its full length with
 * some blocks of the last write missing, and that it refuses as corrupt. */
#pragma once

#include "base/bytes.h"

/* Where the torn write that ends the log starts. The log's size if there is none: either all of it
 * is sound, or a later write follows the first bad one, which was therefore synced. */
size_t leveldb_log_find_tear(struct slice log);
/* Cuts a torn write off the newest log of the closed database at `path`. Returns whether it did. */
bool leveldb_log_cut_tear(const char *path);
