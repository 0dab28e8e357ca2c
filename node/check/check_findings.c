#include "node/check/check_findings.h"

#include "base/memory.h"

/* Objects are found first, and must leave room for the paths, which matter more to people. */
#define OBJECTS_MEMORY_MAX (8 * MIB)
#define KNOWN_MEMORY_MAX (16 * MIB)
#define LIST_SIZE_MAX (2 * MIB)
#define ENTRY_OVERHEAD 128

void findings_clear(struct findings *findings)
{
    sorted_map_clear(&findings->known);
}

static struct slice make_key(struct buffer *key, enum check_finding kind, const char *volume,
                             struct slice name)
{
    buffer_put_u8(key, kind);
    buffer_put_slice(key, slice_of_string(volume));
    buffer_append(key, name.data, name.size);
    return buffer_slice(key);
}

static void list(struct findings *findings, enum check_finding kind, const char *volume,
                 struct slice name, int64_t time)
{
    cJSON *entry = cJSON_CreateObject();
    json_add_u64(entry, "kind", kind);
    cJSON_AddStringToObject(entry, "volume", volume);
    json_add_bytes(entry, "name", name);
    json_add_i64(entry, "time", time);
    cJSON_AddItemToArray(findings->list, entry);
    findings->list_size += 3 * name.size + ENTRY_OVERHEAD;
}

bool findings_add(struct findings *findings, enum check_finding kind, const char *volume,
                  struct slice name, int64_t time)
{
    struct buffer key = {0};
    bool fresh = sorted_map_find(&findings->known, make_key(&key, kind, volume, name)) == NULL;
    size_t memory_max = kind == FINDING_OBJECT ? OBJECTS_MEMORY_MAX : KNOWN_MEMORY_MAX;
    if (fresh && findings->known.bytes < memory_max) {
        sorted_map_put(&findings->known, buffer_slice(&key), slice_of(NULL, 0));
        if (findings->list_size < LIST_SIZE_MAX) {
            list(findings, kind, volume, name, time);
        }
    }
    buffer_free(&key);
    return fresh;
}

bool findings_add_object(struct findings *findings, const struct volume_settings *volume,
                         const struct signature *signature)
{
    char text[SIGNATURE_TEXT_SIZE];
    bool fresh = findings_add(findings, FINDING_OBJECT, volume->name,
                              slice_of_string(signature_format(signature, text)), 0);
    findings->damaged += fresh;
    if (fresh && findings->report) {
        store_report_damage(findings->store, volume->id, signature);
    }
    return fresh;
}

bool findings_has_object(const struct findings *findings, const struct volume_settings *volume,
                         const struct signature *signature)
{
    char text[SIGNATURE_TEXT_SIZE];
    struct buffer key = {0};
    make_key(&key, FINDING_OBJECT, volume->name,
             slice_of_string(signature_format(signature, text)));
    bool known = sorted_map_find(&findings->known, buffer_slice(&key)) != NULL;
    buffer_free(&key);
    return known;
}
