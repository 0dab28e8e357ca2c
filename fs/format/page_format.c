#include "fs/format/page_format.h"

#include "base/memory.h"
#include "fs/format/attributes.h"
#include "fs/format/map.h"
#include "fs/format/stored_json.h"
#include "store/object/chunker.h"

#define PAGE_FORMAT_VERSION 1

/* What an entry stores, by kind and level. The rest follows from these. */
enum field {
    FIELD_NAME = 1 << 0,
    FIELD_INODE = 1 << 1,
    FIELD_LENGTH = 1 << 2,
    FIELD_DATA = 1 << 3,
    FIELD_CHILD = 1 << 4,
    FIELD_SIGNATURE = 1 << 5,
};

static unsigned fields_of(enum map_kind kind, unsigned level)
{
    unsigned summary = level > 0 ? FIELD_LENGTH | FIELD_SIGNATURE : 0;
    switch (kind) {
    case MAP_CHILDREN:
        return FIELD_NAME | (level > 0 ? summary : FIELD_CHILD);
    case MAP_BLOCKS:
        return FIELD_LENGTH | FIELD_SIGNATURE | (level > 0 ? FIELD_DATA : 0);
    case MAP_INODES:
        return FIELD_INODE | FIELD_SIGNATURE | summary;
    }
    return 0;
}

/* A page being decoded. */
struct draft {
    enum map_kind kind;
    unsigned level;
    size_t count;
    struct map_entry entries[PAGE_MAX_ENTRIES];
    uint8_t inode_keys[PAGE_MAX_ENTRIES][MAP_INODE_KEY_SIZE];
};

static bool inode_valid(uint64_t ino)
{
    return ino >= FS_ROOT_INO && ino < FS_INO_LIMIT;
}

static bool entry_valid(enum map_kind kind, unsigned level, const struct map_entry *entry)
{
    bool is_signed = entry->signature.size > 0;
    if (entry->length == 0 || (level > 0 && !is_signed)) {
        return false;
    }
    switch (kind) {
    case MAP_CHILDREN:
        return child_name_valid(entry->key) &&
               (level > 0 || (inode_valid(child_ino(entry->value)) &&
                              file_type_valid(child_type(entry->value))));
    case MAP_BLOCKS:
        return entry->value <= entry->length &&
               (level > 0 || entry->value <= 2 * (uint64_t)CHUNK_SIZE_MAX);
    case MAP_INODES:
        return is_signed && inode_valid(map_key_inode(entry->key));
    }
    return false;
}

/* Fills in what is not stored. NULL if the page is not valid. */
static struct page *draft_finish(struct draft *draft)
{
    uint64_t room = FS_FILE_SIZE_MAX;
    for (size_t i = 0; i < draft->count; i++) {
        struct map_entry *entry = &draft->entries[i];
        if (draft->level == 0 && draft->kind != MAP_BLOCKS) {
            entry->length = 1;
        } else if (draft->level == 0 && entry->signature.size > 0) {
            entry->value = entry->length;
        }
        bool ordered = draft->kind == MAP_BLOCKS || i == 0 ||
                       slice_compare(draft->entries[i - 1].key, entry->key) < 0;
        if (!ordered || entry->length > room || !entry_valid(draft->kind, draft->level, entry)) {
            return NULL;
        }
        room -= entry->length;
    }
    return page_new(draft->kind, draft->level, draft->entries, draft->count);
}

void page_encode(struct buffer *out, const struct page *page)
{
    unsigned fields = fields_of(page->kind, page->level);
    buffer_put_u8(out, PAGE_FORMAT_VERSION);
    buffer_put_u8(out, (uint8_t)page->kind);
    buffer_put_u8(out, (uint8_t)page->level);
    buffer_put_u8(out, (uint8_t)page->count);
    for (size_t i = 0; i < page->count; i++) {
        const struct map_entry *entry = &page->entries[i];
        if (fields & FIELD_NAME) {
            buffer_put_slice(out, entry->key);
        }
        if (fields & FIELD_INODE) {
            buffer_put_varint(out, map_key_inode(entry->key));
        }
        if (fields & FIELD_LENGTH) {
            buffer_put_varint(out, entry->length);
        }
        if (fields & (FIELD_DATA | FIELD_CHILD)) {
            buffer_put_varint(out, entry->value);
        }
        if (fields & FIELD_SIGNATURE) {
            signature_put(out, &entry->signature);
        }
    }
}

static void read_entry(struct cursor *cursor, unsigned fields, struct map_entry *entry,
                       uint8_t inode_key[MAP_INODE_KEY_SIZE])
{
    *entry = (struct map_entry){0};
    if (fields & FIELD_NAME) {
        entry->key = cursor_slice(cursor);
    }
    if (fields & FIELD_INODE) {
        entry->key = map_inode_key(cursor_varint(cursor), inode_key);
    }
    if (fields & FIELD_LENGTH) {
        entry->length = cursor_varint(cursor);
    }
    if (fields & (FIELD_DATA | FIELD_CHILD)) {
        entry->value = cursor_varint(cursor);
    }
    if (fields & FIELD_SIGNATURE) {
        entry->signature = signature_read(cursor);
    }
}

int page_decode(struct slice bytes, struct page **page, struct error *err)
{
    *page = NULL;
    struct cursor cursor = cursor_of(bytes);
    unsigned version = cursor_u8(&cursor);
    if (!cursor.failed && version != PAGE_FORMAT_VERSION) {
        return error_set(err, ERROR_FORMAT,
                         "a page has format %u, and this release knows %d; upgrade Varve", version,
                         PAGE_FORMAT_VERSION);
    }
    struct draft draft;
    draft.kind = cursor_u8(&cursor);
    draft.level = cursor_u8(&cursor);
    draft.count = cursor_u8(&cursor);
    unsigned fields = fields_of(draft.kind, draft.level);
    if (fields != 0 && draft.level < MAP_MAX_DEPTH && draft.count >= 1 &&
        draft.count <= PAGE_MAX_ENTRIES) {
        for (size_t i = 0; i < draft.count; i++) {
            read_entry(&cursor, fields, &draft.entries[i], draft.inode_keys[i]);
        }
        *page = cursor_finished(&cursor) ? draft_finish(&draft) : NULL;
    }
    return *page != NULL ? 0 : error_set(err, ERROR_MALFORMED, "a page is malformed");
}

static cJSON *entry_to_json(unsigned fields, const struct map_entry *entry)
{
    cJSON *json = cJSON_CreateObject();
    if (fields & FIELD_NAME) {
        json_add_bytes(json, "Name", entry->key);
    }
    if (fields & FIELD_INODE) {
        json_add_u64(json, "Ino", map_key_inode(entry->key));
    }
    if (fields & FIELD_LENGTH) {
        json_add_u64(json, "Length", entry->length);
    }
    if (fields & FIELD_DATA) {
        json_add_u64(json, "Data", entry->value);
    }
    if (fields & FIELD_CHILD) {
        json_add_u64(json, "Ino", child_ino(entry->value));
        json_add_integer(json, "Type", child_type(entry->value) >> 12);
    }
    if (fields & FIELD_SIGNATURE) {
        json_add_signature(json, "Sig", &entry->signature);
    }
    return json;
}

void page_add_to_json(cJSON *object, const char *key, const struct page *root)
{
    if (root == NULL) {
        return;
    }
    cJSON *json = cJSON_AddObjectToObject(object, key);
    json_add_integer(json, "Level", root->level);
    cJSON *entries = cJSON_AddArrayToObject(json, "Entries");
    unsigned fields = fields_of(root->kind, root->level);
    for (size_t i = 0; i < root->count; i++) {
        cJSON_AddItemToArray(entries, entry_to_json(fields, &root->entries[i]));
    }
}

static bool child_from_json(const cJSON *json, uint64_t *value)
{
    uint64_t ino = 0;
    uint32_t type = 0;
    bool valid = json_get_u64(json, "Ino", &ino) && inode_valid(ino) &&
                 json_get_u32(json, "Type", &type) && type <= 0xf;
    *value = child_value(ino, type << 12);
    return valid;
}

/* The entry's key points into `key`. */
static bool entry_from_json(const cJSON *json, unsigned fields, struct map_entry *entry,
                            struct buffer *key)
{
    *entry = (struct map_entry){0};
    bool valid = !(fields & FIELD_NAME) || json_get_bytes(json, "Name", key);
    if (fields & FIELD_INODE) {
        uint64_t ino = 0;
        valid = json_get_u64(json, "Ino", &ino);
        map_inode_key(ino, buffer_extend(key, MAP_INODE_KEY_SIZE));
    }
    entry->key = buffer_slice(key);
    return valid && (!(fields & FIELD_LENGTH) || json_get_u64(json, "Length", &entry->length)) &&
           (!(fields & FIELD_DATA) || json_get_u64(json, "Data", &entry->value)) &&
           (!(fields & FIELD_CHILD) || child_from_json(json, &entry->value)) &&
           (!(fields & FIELD_SIGNATURE) || json_get_signature(json, "Sig", &entry->signature));
}

bool page_get_from_json(const cJSON *object, const char *key, enum map_kind kind,
                        struct page **root)
{
    *root = NULL;
    const cJSON *json = json_get(object, key);
    if (json == NULL) {
        return true;
    }
    struct draft draft;
    draft.kind = kind;
    const cJSON *entries = json_get(json, "Entries");
    draft.count = cJSON_IsArray(entries) ? (size_t)cJSON_GetArraySize(entries) : 0;
    if (!json_get_u32(json, "Level", &draft.level) || draft.level >= MAP_MAX_DEPTH ||
        draft.count == 0 || draft.count >= PAGE_MIN_ENTRIES) {
        return false;
    }
    struct buffer keys[PAGE_MIN_ENTRIES] = {0};
    bool valid = true;
    for (size_t i = 0; valid && i < draft.count; i++) {
        valid = entry_from_json(cJSON_GetArrayItem(entries, (int)i), fields_of(kind, draft.level),
                                &draft.entries[i], &keys[i]);
    }
    *root = valid ? draft_finish(&draft) : NULL;
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        buffer_free(&keys[i]);
    }
    return *root != NULL;
}
