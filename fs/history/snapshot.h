/* Snapshots: names for commits, which keep them from pruning. They are records, readable without
 * the volume's key. Safe on any thread. */
#pragma once

#include "fs/format/records.h"
#include "fs/format/volume.h"

#define SNAPSHOT_NAME_MAX RECORD_NAME_MAX
#define SNAPSHOT_COUNT_MAX 4096 /* of one volume */

struct snapshot {
    char name[SNAPSHOT_NAME_MAX + 1];
    int64_t commit;
    int64_t created;
};

/* A name is UTF-8 with no `/` or control character, starts with no `-`, and is no time. */
int snapshot_check_name(const char *name, struct error *err);

cJSON *snapshot_to_json(const struct snapshot *snapshot);
int snapshot_from_json(const cJSON *json, struct snapshot *snapshot, struct error *err);

/* ENOENT if there is none of that name. */
int snapshot_find(struct volume *volume, const char *name, struct snapshot *snapshot,
                  struct error *err);
/* Oldest commit first; the caller frees the array. */
int snapshot_list(struct volume *volume, struct snapshot **list, size_t *count, struct error *err);

void snapshot_pack(struct packer *packer, uint32_t volume, const struct snapshot *snapshot);
void snapshot_pack_deletion(struct packer *packer, uint32_t volume, const char *name);
