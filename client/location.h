/* The spellings of a store: a cluster's URL, a disk's path or a local directory. */
#pragma once

#include "client/varve.h"
#include "fs/format/volume.h"

#define LOCATION_DISK_SUFFIX ".varve"

struct location {
    enum varve_kind kind;
    char *path;       /* of a local store or a disk */
    char **addresses; /* of a cluster */
    size_t address_count;
    char volume[VOLUME_NAME_MAX + 1];
};

/* Judges by the spelling alone. */
enum varve_kind location_kind(const char *store);
/* Leaves nothing to free on failure. */
int location_parse(const char *store, struct location *location, struct error *err);
void location_free(struct location *location);

/* These two are for a local store that does not exist. They fail with ENOENT, and name what was
 * probably meant, if `store` looks like a slip. The first looks for a cluster's address that lacks
 * its scheme. The second also looks for a disk of nearly that name. */
int location_refuse_address(const char *store, struct error *err);
int location_refuse_slip(const char *store, struct error *err);

/* Of a local store or a disk. */
enum store_kind location_store_kind(const struct location *location);
