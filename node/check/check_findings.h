/* What a check has found, each thing once, in bounded memory. */
#pragma once

#include "fs/format/volume.h"
#include "node/check/check.h"
#include "store/backend/sorted_map.h"

struct findings {
    struct store *store;
    bool report;
    cJSON *list; /* of the present page */
    size_t list_size;
    uint64_t damaged;
    struct sorted_map known;
};

void findings_clear(struct findings *findings);

/* These return whether the finding is new, as far as memory allows. */
bool findings_add(struct findings *findings, enum check_finding kind, const char *volume,
                  struct slice name, int64_t time);
bool findings_add_object(struct findings *findings, const struct volume_settings *volume,
                         const struct signature *signature);
bool findings_has_object(const struct findings *findings, const struct volume_settings *volume,
                         const struct signature *signature);
