/* The objects that a volume's retained commits keep alive, found in bounded memory and without the
 * volume's key. Used by one thread at a time, while commits go on.
 *
 * The marks are a Bloom filter: it never misses a live object, and the rare dead one that it takes
 * for live goes in a later collection, which has another seed. */
#pragma once

#include "fs/format/head.h"

struct marks_settings {
    uint64_t seed;
    size_t filter_bytes; /* a power of two */
    size_t visited_max;  /* how many finished subtrees it remembers, to pass them by */
    /* Only the objects whose signatures start with a byte from `first` to `last` are marked. */
    uint8_t first;
    uint8_t last;
    /* Commits to leave out, oldest first. They outlive the marks. */
    const struct commit_span *gaps;
    size_t gap_count;
};

struct marks;

/* The volume outlives them. */
struct marks *marks_new(struct volume *volume, const struct marks_settings *settings);
/* Accepts NULL. */
void marks_free(struct marks *marks);

/* Marks commits, oldest first, and then the anchors (fs/format/records.h), for about `budget`
 * reads. Sets `complete` to the time of the newest commit if it has marked them all, else to 0. It
 * can be called again for commits made since, and after ERROR_DAMAGED. After ERROR_LOCKED the marks
 * are incomplete for good. */
int marks_advance(struct marks *marks, uint64_t budget, int64_t *complete, struct error *err);
bool marks_contain(const struct marks *marks, const struct signature *signature);

/* Whether the marking has met disguised objects (fs/gc/reach.h) that are yet to be mended. */
bool marks_met_disguised(const struct marks *marks);
/* Packs them with their references; with no packer it only forgets them. */
void marks_mend_disguised(struct marks *marks, struct packer *packer);
