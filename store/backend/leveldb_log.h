/* LevelDB forgives a log that is cut short. A power cut can also leave one at its full length with
 * some blocks of the last write missing, and that it refuses as corrupt. Its manifest, the list of
 * its tables, has the same format and tears in the same way. See also leveldb_notes.h. */
#pragma once

#include "base/bytes.h"

/* Where the torn write that ends the log starts. The log's size if there is none: either all of it
 * is sound, or a later write follows the first bad one, which was therefore synced. */
size_t leveldb_log_find_tear(struct slice log);
/* The number of the oldest log that a manifest's last write says is needed; 0 if it names none. */
uint64_t leveldb_log_needed_by(struct slice manifest);

enum leveldb_file {
    LEVELDB_LOG,
    LEVELDB_MANIFEST,
};

/* The path of a file of the database at `path`. The caller frees it. */
char *leveldb_log_path(const char *path, enum leveldb_file kind, uint64_t number);
/* The highest number that a file of that kind has, or 0 if there is none. */
uint64_t leveldb_log_newest(const char *path, enum leveldb_file kind);

/* These three take the path of a closed database. */

/* ERROR_DAMAGED if an older copy of the database has been copied over it. LevelDB would replay the
 * newer log onto the older tables, and delete the newer ones. */
int leveldb_log_check_unmixed(const char *path, struct error *err);
/* Cuts a torn write off the newest log. Returns whether it did. */
bool leveldb_log_cut_tear(const char *path);
/* Cuts a torn write off the manifest. ERROR_DAMAGED if LevelDB had acted on that write: it might
 * then take it for one that was cut short, and delete a table that nothing can replace. */
int leveldb_log_cut_manifest(const char *path, struct error *err);
