/* A disk's record of one link to a volume. Its heads are anchors too (fs/format/records.h), so
 * pruning either side takes nothing that the next sync needs. Safe on any thread. */
#pragma once

#include "fs/format/head.h"

#define SYNC_LINKS_MAX 64
#define SYNC_LINK_TEXT_MAX 16384

/* The heads that a link keeps. An unset head has `inodes == NULL`. */
enum sync_link_head {
    SYNC_LINK_LOCAL,   /* the disk as the last sync left it */
    SYNC_LINK_REMOTE,  /* the same tree as the volume had it */
    SYNC_LINK_MERGED,  /* a later commit of the disk, which the volume has merged */
    SYNC_LINK_OFFERED, /* one that it may have */
    SYNC_LINK_HEADS,
};

/* Owns all that it points to. All zeros is an empty one. */
struct sync_link {
    uint8_t uuid[VOLUME_UUID_SIZE]; /* the volume's */
    char *url;
    char *key_file; /* may be NULL */
    uint64_t token; /* random, and new with each base; see node/sync/receipts.h */
    int64_t synced;
    struct head heads[SYNC_LINK_HEADS];
};

void sync_link_clear(struct sync_link *link);
/* Copies `head`, which may be NULL for none. */
void sync_link_set_head(struct sync_link *link, enum sync_link_head which, const struct head *head);

cJSON *sync_link_to_json(const struct sync_link *link);
/* Leaves it empty on failure. */
int sync_link_from_json(const cJSON *json, struct sync_link *link, struct error *err);

/* Replaces the one with the same uuid. */
void sync_link_pack(struct packer *packer, uint32_t volume, const struct sync_link *link);
void sync_link_pack_deletion(struct packer *packer, uint32_t volume, const struct sync_link *link);

struct links {
    struct sync_link *items;
    size_t count;
};

/* Clear them also after a failure. */
int sync_links_load(struct volume *volume, struct links *links, struct error *err);
void sync_links_clear(struct links *links);
/* NULL if none is to that volume. */
struct sync_link *sync_links_find(const struct links *links, const uint8_t uuid[VOLUME_UUID_SIZE]);
