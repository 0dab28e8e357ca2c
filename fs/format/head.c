#include "fs/format/head.h"

#include <inttypes.h>
#include <sys/stat.h>

#include "fs/format/map_builder.h"
#include "fs/format/page_format.h"
#include "fs/format/records.h"
#include "fs/format/stored_json.h"

#define ROOT_MODE (S_IFDIR | 0755)

void head_copy(struct head *copy, const struct head *head)
{
    *copy = *head;
    page_ref(copy->inodes);
}

void head_clear(struct head *head)
{
    page_unref(head->inodes);
    *head = (struct head){0};
}

void head_encode(struct buffer *out, const struct head *head)
{
    cJSON *json = stored_json_new();
    json_add_signature(json, "Root", &head->root);
    json_add_u64(json, "NextInd", head->next_ino);
    json_add_u64(json, "Replica", head->replica);
    json_add_u64(json, "Version", head->version);
    json_add_i64(json, "Time", head->time);
    json_add_i64(json, "Previous", head->previous);
    if (head->clock != 0) {
        json_add_i64(json, "Clock", head->clock);
    }
    json_add_u64(json, "Used", head->used);
    page_add_to_json(json, "Inodes", head->inodes);
    json_print(out, json);
    cJSON_Delete(json);
}

int head_decode(struct slice text, struct head *head, struct error *err)
{
    *head = (struct head){0};
    cJSON *json = NULL;
    int code = stored_json_parse(text, "a head", &json, err);
    if (code != 0) {
        return code;
    }
    bool valid =
        json_get_signature(json, "Root", &head->root) && head->root.size > 0 &&
        json_get_u64(json, "NextInd", &head->next_ino) && head->next_ino <= FS_INO_LIMIT &&
        json_get_u64(json, "Replica", &head->replica) &&
        json_get_u64(json, "Version", &head->version) && json_get_i64(json, "Time", &head->time) &&
        json_get_i64(json, "Previous", &head->previous) && head->previous >= 0 &&
        head->previous < head->time && json_get_u64(json, "Used", &head->used) &&
        page_get_from_json(json, "Inodes", MAP_INODES, &head->inodes) && head->inodes != NULL;
    if (valid && json_get(json, "Clock") != NULL) {
        valid = json_get_i64(json, "Clock", &head->clock) && head->clock > 0 &&
                head->clock < head->time;
    }
    cJSON_Delete(json);
    if (!valid) {
        head_clear(head);
        return error_set(err, ERROR_MALFORMED, "a head is malformed");
    }
    return 0;
}

static void pack_under(struct packer *packer, struct record_key key, const struct head *head)
{
    struct buffer text = {0};
    head_encode(&text, head);
    packer_put_record(packer, record_key_slice(&key), buffer_slice(&text));
    buffer_free(&text);
}

void head_pack_past(struct packer *packer, uint32_t volume, const struct head *head)
{
    pack_under(packer, record_key_numbered(volume, RECORD_COMMIT, (uint64_t)head->time), head);
}

void head_pack(struct packer *packer, uint32_t volume, const struct head *head)
{
    head_pack_past(packer, volume, head);
    pack_under(packer, record_key(volume, RECORD_HEAD), head);
}

void head_create(struct volume *volume, struct packer *packer, int64_t time, uint32_t uid,
                 uint32_t gid, struct head *head)
{
    struct dnode root = {.committed = time};
    root.attributes = (struct attributes){
        .ino = FS_ROOT_INO,
        .mode = ROOT_MODE,
        .nlink = 2,
        .uid = uid,
        .gid = gid,
        .atime = timestamp_of(time),
        .mtime = timestamp_of(time),
        .ctime = timestamp_of(time),
        .version = 1,
        .change = 1,
    };
    uint8_t key[MAP_INODE_KEY_SIZE];
    struct map_entry entry = {
        .key = map_inode_key(FS_ROOT_INO, key),
        .length = 1,
        .signature = dnode_pack(packer, &root),
    };
    struct map_builder builder = map_builder_start(volume, packer, MAP_INODES);
    map_builder_add(&builder, &entry);
    *head = (struct head){
        .time = time,
        .version = 1,
        .next_ino = FS_ROOT_INO + 1,
        .used = dnode_usage(&root),
        .root = entry.signature,
        .inodes = map_builder_finish(&builder),
    };
}

static int load_record(struct volume *volume, const struct record_key *key, struct head *head,
                       struct error *err)
{
    *head = (struct head){0};
    struct buffer text = {0};
    int code = store_get_record(volume->store, record_key_slice(key), &text, err);
    if (code == 0) {
        code = head_decode(buffer_slice(&text), head, err);
    }
    buffer_free(&text);
    return code;
}

int head_load(struct volume *volume, struct head *head, struct error *err)
{
    struct record_key key = record_key(volume->id, RECORD_HEAD);
    return load_record(volume, &key, head, err);
}

int head_load_exact(struct volume *volume, int64_t time, struct head *head, struct error *err)
{
    struct record_key key = record_key_numbered(volume->id, RECORD_COMMIT, (uint64_t)time);
    return load_record(volume, &key, head, err);
}

struct scan {
    head_scan_fn *visit;
    void *arg;
    bool malformed;
};

static bool scan_one(void *arg, struct slice key, struct slice value)
{
    struct scan *scan = arg;
    uint64_t time = 0;
    scan->malformed = !record_key_number(key, &time) || time == 0 || time > INT64_MAX;
    return !scan->malformed && scan->visit(scan->arg, (int64_t)time, value);
}

int head_scan(struct volume *volume, int64_t from, enum scan_order order, head_scan_fn *visit,
              void *arg, struct error *err)
{
    struct record_key prefix = record_key(volume->id, RECORD_COMMIT);
    struct record_key first =
        record_key_numbered(volume->id, RECORD_COMMIT, from > 0 ? (uint64_t)from : 0);
    struct scan scan = {visit, arg, false};
    int code = store_scan_records(volume->store, record_key_slice(&prefix),
                                  record_key_slice(&first), order, scan_one, &scan, err);
    return scan.malformed ? error_set(err, ERROR_MALFORMED, "a commit's key is malformed") : code;
}

struct nearest {
    bool found;
    struct buffer text;
};

static bool copy_first(void *arg, int64_t time, struct slice record)
{
    (void)time;
    struct nearest *nearest = arg;
    nearest->found = true;
    buffer_append(&nearest->text, record.data, record.size);
    return false;
}

static int load_nearest(struct volume *volume, int64_t time, enum scan_order order,
                        struct head *head, struct error *err)
{
    *head = (struct head){0};
    struct nearest nearest = {0};
    int code = head_scan(volume, time, order, copy_first, &nearest, err);
    if (code == 0) {
        code = nearest.found ? head_decode(buffer_slice(&nearest.text), head, err)
                             : error_set(err, ENOENT, "there is no such commit");
    }
    buffer_free(&nearest.text);
    return code;
}

int head_load_at(struct volume *volume, int64_t time, struct head *head, struct error *err)
{
    return load_nearest(volume, time, SCAN_DESCENDING, head, err);
}

int head_load_from(struct volume *volume, int64_t time, struct head *head, struct error *err)
{
    return load_nearest(volume, time, SCAN_ASCENDING, head, err);
}

int head_find_inode(struct volume *volume, const struct head *head, uint64_t ino,
                    struct signature *signature, struct error *err)
{
    uint8_t key[MAP_INODE_KEY_SIZE];
    struct map_entry entry = {0};
    int code = map_find(volume, head->inodes, map_inode_key(ino, key), &entry, err);
    *signature = entry.signature;
    return code == ENOENT ? error_set(err, ENOENT, "there is no inode %" PRIu64, ino) : code;
}

int head_load_dnode(struct volume *volume, const struct head *head, uint64_t ino,
                    struct dnode *dnode, struct signature *signature, struct error *err)
{
    *dnode = (struct dnode){0};
    struct signature found;
    int code = head_find_inode(volume, head, ino, &found, err);
    if (code == 0) {
        code = dnode_load(volume, &found, dnode, err);
    }
    if (code == 0 && dnode->attributes.ino != ino) {
        dnode_clear(dnode);
        return error_set(err, ERROR_MALFORMED, "inode %" PRIu64 " has another's DNode", ino);
    }
    if (signature != NULL) {
        *signature = found;
    }
    return code;
}
