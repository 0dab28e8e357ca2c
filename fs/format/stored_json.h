/* What the JSON records and objects of a volume have in common. */
#pragma once

#include "base/json.h"
#include "fs/format/records.h"
#include "store/packer.h"

/* An object whose first key gives the version of its format. */
cJSON *stored_json_new(void);
/* Fails unless `json` is of the version that this release writes. `what` names it in messages. */
int stored_json_check(const cJSON *json, const char *what, struct error *err);
/* Parses and checks. The caller frees `json`, which is NULL on failure. */
int stored_json_parse(struct slice text, const char *what, cJSON **json, struct error *err);
/* Packs it as a record, and frees it. */
void stored_json_pack(struct packer *packer, const struct record_key *key, cJSON *json);

/* Base64; no signature is the empty string. */
void json_add_signature(cJSON *object, const char *key, const struct signature *signature);
bool json_get_signature(const cJSON *object, const char *key, struct signature *signature);

void json_add_base64(cJSON *object, const char *key, struct slice bytes);
/* Appends to `value`. */
bool json_as_base64(const cJSON *json, struct buffer *value);
bool json_get_u32(const cJSON *object, const char *key, uint32_t *value);
