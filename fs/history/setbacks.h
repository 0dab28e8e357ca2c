/* Finding commits by time, when the clock has not always gone forward. Safe on any thread.
 *
 * A commit's time is its name, and must be later than the one before. After a *setback*, when the
 * clock reads less than the newest commit's time, commits are named a nanosecond apart and note the
 * clock's reading beside that. Either the clock was ahead before, or it is behind since, and the
 * history cannot tell which. So a time that the two stories answer differently is refused. */
#pragma once

#include "base/units.h"
#include "fs/format/head.h"

/* Clocks that differ by no more than this count as agreeing. */
#define CLOCK_TOLERANCE (2 * NANOS_PER_SECOND)

struct setback {
    int64_t commit; /* the first that was made after it */
    /* The clock's readings at that commit and at the last such. */
    int64_t first;
    int64_t last;
};

/* Oldest first; the caller frees the array. */
int setbacks_list(struct volume *volume, struct setback **list, size_t *count, struct error *err);
void setbacks_pack(struct packer *packer, uint32_t volume, const struct setback *setback);
void setbacks_pack_deletion(struct packer *packer, uint32_t volume, const struct setback *setback);

/* The `clock` of a head that follows `previous` at `time`, while the clock reads `wall`. */
int64_t setbacks_clock_for(const struct head *previous, int64_t time, int64_t wall);
/* Begins or extends a setback, if the new head `next` has a `clock`. */
int setbacks_note_commit(struct volume *volume, struct packer *packer, const struct head *previous,
                         const struct head *next, struct error *err);

/* Whether the newest commit's time is still to come. */
static inline bool setbacks_is_ahead(int64_t newest, int64_t now)
{
    return newest - CLOCK_TOLERANCE > now;
}

/* Loads the commit that was current at `time`, given that the clock reads `now`. A commit's own
 * time always leads to it. ENOENT if `time` is before all commits, and ERANGE if it is in doubt. */
int setbacks_find(struct volume *volume, int64_t time, int64_t now, struct head *found,
                  struct error *err);
/* The oldest commit whose age is unknown, or INT64_MAX. That of commits after a setback counts from
 * the first commit with a true time, and is known to be over `age` once that one's is. */
int setbacks_oldest_ageless(struct volume *volume, int64_t now, int64_t age, int64_t *time,
                            struct error *err);

/* How far a clock is off, rounded for people. `nanos` is not negative. */
struct units_text setbacks_format_error(int64_t nanos);
