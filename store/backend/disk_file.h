/* A single-file disk as a file: making, locking and removing it, and its transactions. */
#pragma once

#include <sqlite3.h>

#include "store/backend/backend.h"
#include "store/backend/disk_header.h"

struct disk_file {
    int fd;     /* holds the locks */
    char *path; /* absolute */
    sqlite3 *db;
    char *journal_path;
    int journal_fd;            /* -1 until the first transaction */
    bool stamped;              /* this writer has given the disk a random counter */
    struct disk_header header; /* as it was last known to be right */
    uint32_t transactions;     /* begun since then; one that failed may have left its mark */
};

/* As store_open() describes. */
int disk_file_open(const char *path, enum store_mode mode, disk_consistent_fn *is_consistent,
                   struct disk_file *file, struct error *err);
/* Opens a disk for reading as it is, with no lock and no recovery. Fails unless SQLite finds its
 * structure sound, which reads the whole file. */
int disk_file_inspect(const char *path, struct disk_file *file, struct error *err);
void disk_file_close(struct disk_file *file);

/* Every write to the disk lies between these two. Both fail with EIO if another program has moved,
 * replaced, overwritten or truncated the file. The second is due whatever the first returns. It
 * commits if `code` is 0, and otherwise rolls back and returns `code`. */
int disk_file_begin(struct disk_file *file, struct error *err);
int disk_file_end(struct disk_file *file, int code, struct error *err);

/* Turns SQLite's `result` into an error, or into 0 if it is none. */
int disk_file_check(const struct disk_file *file, int result, struct error *err);
int disk_file_run(const struct disk_file *file, const char *sql, struct error *err);
