/* A disk's record of one link to a volume. Its heads are anchors too (fs/format/records.h), so
 * pruning either side takes nothing that the next sync needs. Safe on any thread. */
#pragma once

#include "fs/format/head.h"

#define BINDINGS_MAX 64
#define BINDING_TEXT_MAX 16384

/* A head that there is not has no inode table. */
enum binding_head {
    BINDING_LOCAL,   /* the disk as the last sync left it */
    BINDING_REMOTE,  /* the same tree as the volume had it */
    BINDING_MERGED,  /* a later commit of the disk, which the volume has merged */
    BINDING_OFFERED, /* one that it may have */
    BINDING_HEADS,
};

/* Owns all that it points to. All zeros is an empty one. */
struct binding {
    uint8_t uuid[VOLUME_UUID_SIZE]; /* the volume's */
    char *url;
    char *key_file; /* may be NULL */
    uint64_t token; /* random, and new with each base; see node/sync/receipts.h */
    int64_t synced;
    struct head heads[BINDING_HEADS];
};

void binding_clear(struct binding *binding);
/* Copies `head`, which may be NULL for none. */
void binding_set_head(struct binding *binding, enum binding_head which, const struct head *head);

cJSON *binding_to_json(const struct binding *binding);
/* Leaves it empty on failure. */
int binding_from_json(const cJSON *json, struct binding *binding, struct error *err);

/* Replaces the one with the same uuid. */
void binding_pack(struct packer *packer, uint32_t volume, const struct binding *binding);
void binding_pack_deletion(struct packer *packer, uint32_t volume, const struct binding *binding);

struct bindings {
    struct binding *items;
    size_t count;
};

/* Clear them also after a failure. */
int bindings_load(struct volume *volume, struct bindings *bindings, struct error *err);
void bindings_clear(struct bindings *bindings);
/* NULL if none is to that volume. */
struct binding *bindings_find(const struct bindings *bindings,
                              const uint8_t uuid[VOLUME_UUID_SIZE]);
