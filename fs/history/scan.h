/* Visits the names below a directory of one head, depth first and in order, and can be resumed
 * from any of them. An entry carries its type, so only the DNodes of directories are loaded. */
#pragma once

#include "fs/format/head.h"

#define SCAN_DEPTH_MAX 4096

/* Set the first group of fields, and leave the rest zero. */
struct scan {
    struct volume *volume;
    const struct head *head;
    bool recursive;
    /* Optional. Called when all or part of `directory` cannot be read, with the cause. Returns true
     * to step over that part, or false to let the scan fail. */
    bool (*step_over)(void *arg, int code);
    void *arg;

    const struct map_entry *entry; /* NULL at the end */
    struct buffer directory;       /* of the entry, from the top: empty, or with a last slash */
    struct map_cursor *levels;
    size_t depth;
};

/* Moves to the first name in the directory `ino`; or, unless it is empty, to the one after the
 * path `after`, which an equal scan has visited. */
int scan_start(struct scan *scan, uint64_t ino, struct slice after, struct error *err);
int scan_next(struct scan *scan, struct error *err);
/* Needed whatever the results. */
void scan_close(struct scan *scan);
