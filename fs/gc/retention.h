/* Retention policies: which commits to keep as they age.
 *
 * A policy is tiers, youngest first, such as "all:1d,hourly:30d,daily:forever". Each says how often
 * a commit is kept, and up to what age. Thinning keeps the commit that was current at each whole
 * hour or day (of UTC), so those moments stay exact. What is older than the last tier goes. */
#pragma once

#include "fs/format/volume.h"

#define RETENTION_TIERS_MAX 8
#define RETENTION_TEXT_MAX 200

struct retention {
    size_t count;
    struct retention_tier {
        int64_t every; /* nanoseconds; 0 for all commits */
        int64_t age;   /* INT64_MAX for ever */
    } tiers[RETENTION_TIERS_MAX];
};

/* Fails with EINVAL, also for a tier whose age is less than its step. Release 0.1.0 stored such
 * policies: they can still be loaded, shown and replaced, but they prune nothing. */
int retention_parse(const char *text, struct retention *retention, struct error *err);
/* Whether to keep the commit that was current from `time` until the commit `successor`. */
bool retention_keeps(const struct retention *retention, int64_t now, int64_t time,
                     int64_t successor);

/* The text of the volume's own policy, which the caller frees; NULL if it keeps everything. */
int retention_load(struct store *store, uint32_t volume, char **text, struct error *err);
/* The time as of which the policy last ran, or 0 if that is not recorded. */
int retention_load_aged(struct store *store, uint32_t volume, int64_t *time, struct error *err);
void retention_pack_aged(struct packer *packer, uint32_t volume, int64_t time);
/* `text` is valid, or NULL. */
void retention_pack(struct packer *packer, uint32_t volume, const char *text);
