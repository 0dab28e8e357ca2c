#include "fs/history/snapshot.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "base/moment.h"
#include "base/text.h"
#include "fs/format/page.h"
#include "fs/format/stored_json.h"

#define SNAPSHOT_WHAT "a snapshot's record"

static bool is_printable(struct slice text)
{
    while (text.size > 0) {
        size_t length = text_utf8_length(text);
        if (length == 0 || text.data[0] < ' ' || text.data[0] == 0x7f) {
            return false;
        }
        text = slice_of(text.data + length, text.size - length);
    }
    return true;
}

static bool is_well_formed(const char *name)
{
    struct slice bytes = slice_of_string(name);
    return bytes.size <= SNAPSHOT_NAME_MAX && child_name_valid(bytes) && name[0] != '-' &&
           is_printable(bytes);
}

int snapshot_check_name(const char *name, struct error *err)
{
    if (!is_well_formed(name)) {
        return error_set(err, EINVAL,
                         "'%.140s' cannot name a snapshot: use up to %d bytes of text, with no '/' "
                         "and no '-' at the start",
                         name, SNAPSHOT_NAME_MAX);
    }
    if (moment_is_reserved(name)) {
        return error_set(err, EINVAL,
                         "'%s' cannot name a snapshot, because it reads as a time: put a word in "
                         "front, as in 'backup-%s'",
                         name, name);
    }
    return 0;
}

cJSON *snapshot_to_json(const struct snapshot *snapshot)
{
    cJSON *json = stored_json_new();
    cJSON_AddStringToObject(json, "Name", snapshot->name);
    json_add_i64(json, "Commit", snapshot->commit);
    json_add_i64(json, "Created", snapshot->created);
    return json;
}

int snapshot_from_json(const cJSON *json, struct snapshot *snapshot, struct error *err)
{
    *snapshot = (struct snapshot){0};
    int code = stored_json_check(json, SNAPSHOT_WHAT, err);
    if (code != 0) {
        return code;
    }
    const char *name = json_get_string(json, "Name");
    if (name == NULL || !is_well_formed(name) || !json_get_i64(json, "Commit", &snapshot->commit) ||
        snapshot->commit <= 0 || !json_get_i64(json, "Created", &snapshot->created)) {
        return error_set(err, ERROR_MALFORMED, SNAPSHOT_WHAT " is malformed");
    }
    snprintf(snapshot->name, sizeof snapshot->name, "%s", name);
    return 0;
}

static int decode(struct slice text, struct snapshot *snapshot, struct error *err)
{
    cJSON *json = json_parse(text);
    int code = snapshot_from_json(json, snapshot, err);
    cJSON_Delete(json);
    return code;
}

int snapshot_find(struct volume *volume, const char *name, struct snapshot *snapshot,
                  struct error *err)
{
    struct buffer text = {0};
    int code = ENOENT;
    if (is_well_formed(name)) {
        struct record_key key = record_key_named(volume->id, RECORD_SNAPSHOT, name);
        code = store_get_record(volume->store, record_key_slice(&key), &text, err);
    }
    if (code == 0) {
        code = decode(buffer_slice(&text), snapshot, err);
    } else if (code == ENOENT) {
        error_format(err, ENOENT, "there is no snapshot '%.140s'; see `varve snapshot list`", name);
    }
    buffer_free(&text);
    return code;
}

struct snapshots {
    struct snapshot *list;
    size_t count;
};

static int list_one(void *arg, struct slice key, struct slice value, struct error *err)
{
    (void)key;
    struct snapshots *found = arg;
    return decode(value, ARRAY_PUSH(found->list, found->count), err);
}

static int compare_snapshots(const void *left, const void *right)
{
    const struct snapshot *a = left;
    const struct snapshot *b = right;
    return a->commit != b->commit ? (a->commit > b->commit) - (a->commit < b->commit)
                                  : strcmp(a->name, b->name);
}

int snapshot_list(struct volume *volume, struct snapshot **list, size_t *count, struct error *err)
{
    struct snapshots found = {0};
    struct record_key prefix = record_key(volume->id, RECORD_SNAPSHOT);
    int code = records_each(volume->store, record_key_slice(&prefix), list_one, &found, err);
    if (code != 0) {
        free(found.list);
        found = (struct snapshots){0};
    }
    if (found.count > 0) {
        qsort(found.list, found.count, sizeof *found.list, compare_snapshots);
    }
    *list = found.list;
    *count = found.count;
    return code;
}

void snapshot_pack(struct packer *packer, uint32_t volume, const struct snapshot *snapshot)
{
    struct record_key key = record_key_named(volume, RECORD_SNAPSHOT, snapshot->name);
    stored_json_pack(packer, &key, snapshot_to_json(snapshot));
}

void snapshot_pack_deletion(struct packer *packer, uint32_t volume, const char *name)
{
    struct record_key key = record_key_named(volume, RECORD_SNAPSHOT, name);
    packer_delete_record(packer, record_key_slice(&key));
}
