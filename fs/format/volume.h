/* A volume: one file system within a store. A cluster has many; a local store or a disk has one,
 * named VOLUME_DEFAULT_NAME. */
#pragma once

#include "base/json.h"
#include "store/object/volume_key.h"
#include "store/packer.h"

#define VOLUME_DEFAULT_NAME "main"
#define VOLUME_NAME_MAX 64
#define VOLUME_WRAPPED_KEY_MAX 160
#define VOLUME_UUID_SIZE 16

/* What the catalogue records of a volume. Plain data: copy it by assignment. */
struct volume_settings {
    char name[VOLUME_NAME_MAX + 1];
    uint32_t id;                    /* never reused within a store */
    uint8_t uuid[VOLUME_UUID_SIZE]; /* random */
    int64_t created;                /* the time of its first commit */
    uint64_t max_size;              /* of the present tree; 0 for no limit */
    struct object_format format;
    /* Of an encrypted volume. */
    uint8_t key_check[VOLUME_KEY_CHECK_SIZE];
    uint8_t wrapped_key[VOLUME_WRAPPED_KEY_MAX];
    size_t wrapped_key_size;
};

/* SHA-256, zstd, the default chunk size, no limit, no encryption; no name, id or uuid yet. */
struct volume_settings volume_default_settings(void);
/* Letters, digits, `.`, `_` and `-`, starting with a letter or a digit. */
int volume_check_name(const char *name, struct error *err);
cJSON *volume_settings_to_json(const struct volume_settings *settings);
/* Validates every field. */
int volume_settings_from_json(const cJSON *json, struct volume_settings *settings,
                              struct error *err);

/* Reads the catalogue. ENOENT if there is no such volume. */
int volume_find(struct store *store, const char *name, struct volume_settings *settings,
                struct error *err);
/* In the order of their names; the caller frees the array. */
int volume_list(struct store *store, struct volume_settings **list, size_t *count,
                struct error *err);
/* Packs the volume's catalogue record. */
void volume_pack_settings(struct packer *packer, const struct volume_settings *settings);

/* Access to a volume's objects. Immutable, counted by references, and safe on any thread. */
struct volume {
    atomic_size_t references;
    struct store *store;
    uint32_t id;
    struct object_format format;
    bool locked;       /* encrypted, and opened without its key */
    bool only_scanned; /* nothing is built on its pages, so objects_read_in_order() may read them */
    struct objects *objects;
    struct page_cache *pages;
};

/* `key` may be NULL. ERROR_WRONG_KEY if it is not the volume's. */
int volume_open(struct store *store, const struct volume_settings *settings, const uint8_t *key,
                size_t cache_bytes, struct volume **volume, struct error *err);
struct volume *volume_ref(struct volume *volume);
/* Accepts NULL. */
void volume_unref(struct volume *volume);
