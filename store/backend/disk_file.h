/* A single-file disk as a file: recognising, making, locking and removing it. */
#pragma once

#include <sqlite3.h>

#include "store/backend/types.h"

struct disk_file {
    int fd; /* holds the lock */
    sqlite3 *db;
};

/* As store_open() describes. */
int disk_file_open(const char *path, enum store_mode mode, struct disk_file *file,
                   struct error *err);
void disk_file_close(struct disk_file *file);

/* Turns SQLite's `result` into an error, or into 0 if it is none. */
int disk_file_check(const struct disk_file *file, int result, struct error *err);
int disk_file_run(const struct disk_file *file, const char *sql, struct error *err);
