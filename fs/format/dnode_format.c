/* A DNode as JSON. It is canonical: keys come in one order, and empty parts are left out. */
#include <assert.h>
#include <string.h>
#include <sys/stat.h>

#include "base/text.h"
#include "fs/format/dnode.h"
#include "fs/format/page_format.h"
#include "fs/format/stored_json.h"

#define MODE_MAX 0177777

static bool agrees_with_map(const struct dnode *dnode)
{
    const struct attributes *attributes = &dnode->attributes;
    if (S_ISREG(attributes->mode)) {
        return attributes->size == page_length(dnode->map) &&
               attributes->allocated == page_value(dnode->map);
    }
    return S_ISDIR(attributes->mode) ? attributes->size == page_length(dnode->map)
                                     : dnode->map == NULL;
}

static void add_timestamp(cJSON *object, const char *key, struct timestamp time)
{
    cJSON *pair = cJSON_AddArrayToObject(object, key);
    cJSON_AddItemToArray(pair, json_new_i64(time.seconds));
    cJSON_AddItemToArray(pair, json_new_u64(time.nanos));
}

static void add_attributes(cJSON *json, const struct attributes *attributes)
{
    json_add_u64(json, "Ino", attributes->ino);
    json_add_u64(json, "Version", attributes->version);
    json_add_u64(json, "Change", attributes->change);
    json_add_integer(json, "Mode", attributes->mode);
    json_add_integer(json, "Nlink", attributes->nlink);
    json_add_integer(json, "Uid", attributes->uid);
    json_add_integer(json, "Gid", attributes->gid);
    json_add_u64(json, "Rdev", attributes->rdev);
    json_add_u64(json, "Size", attributes->size);
    json_add_u64(json, "Allocated", attributes->allocated);
    add_timestamp(json, "Atime", attributes->atime);
    add_timestamp(json, "Mtime", attributes->mtime);
    add_timestamp(json, "Ctime", attributes->ctime);
}

static void add_identity(cJSON *json, struct identity identity)
{
    struct buffer bytes = {0};
    buffer_put_u64(&bytes, identity.high);
    buffer_put_u64(&bytes, identity.low);
    json_add_base64(json, "Identity", buffer_slice(&bytes));
    buffer_free(&bytes);
}

static void add_links(cJSON *json, const struct dnode *dnode)
{
    cJSON *links = dnode->link_count > 0 ? cJSON_AddArrayToObject(json, "Links") : NULL;
    for (size_t i = 0; i < dnode->link_count; i++) {
        cJSON *link = cJSON_CreateObject();
        json_add_u64(link, "Parent", dnode->links[i].parent);
        json_add_bytes(link, "Name", slice_of_string(dnode->links[i].name));
        cJSON_AddItemToArray(links, link);
    }
}

static void add_xattrs(cJSON *json, const struct dnode *dnode)
{
    cJSON *xattrs = dnode->xattr_count > 0 ? cJSON_AddObjectToObject(json, "Xattrs") : NULL;
    struct buffer name = {0};
    for (size_t i = 0; i < dnode->xattr_count; i++) {
        name.size = 0;
        text_escape(&name, slice_of_string(dnode->xattrs[i].name));
        json_add_base64(xattrs, (const char *)name.data, blob_slice(dnode->xattrs[i].value));
    }
    buffer_free(&name);
}

void dnode_encode(struct buffer *out, const struct dnode *dnode)
{
    assert(file_type_valid(dnode->attributes.mode) && agrees_with_map(dnode));
    cJSON *json = stored_json_new();
    add_attributes(json, &dnode->attributes);
    add_identity(json, dnode->identity);
    json_add_i64(json, "Committed", dnode->committed);
    json_add_signature(json, "PrevSig", &dnode->previous);
    add_links(json, dnode);
    add_xattrs(json, dnode);
    if (dnode->target != NULL) {
        json_add_bytes(json, "Target", slice_of_string(dnode->target));
    }
    page_add_to_json(json, S_ISDIR(dnode->attributes.mode) ? "Children" : "Blocks", dnode->map);
    json_print(out, json);
    cJSON_Delete(json);
}

static bool get_timestamp(const cJSON *object, const char *key, struct timestamp *time)
{
    const cJSON *pair = json_get(object, key);
    uint64_t nanos = 0;
    bool valid = cJSON_IsArray(pair) && cJSON_GetArraySize(pair) == 2 &&
                 json_as_i64(pair->child, &time->seconds) &&
                 json_as_u64(pair->child->next, &nanos) && nanos < NANOS_PER_SECOND;
    time->nanos = (uint32_t)nanos;
    return valid;
}

static bool get_attributes(const cJSON *json, struct attributes *attributes)
{
    return json_get_u64(json, "Ino", &attributes->ino) && attributes->ino >= FS_ROOT_INO &&
           attributes->ino < FS_INO_LIMIT && json_get_u64(json, "Version", &attributes->version) &&
           json_get_u64(json, "Change", &attributes->change) &&
           json_get_u32(json, "Mode", &attributes->mode) && attributes->mode <= MODE_MAX &&
           file_type_valid(attributes->mode) && json_get_u32(json, "Nlink", &attributes->nlink) &&
           json_get_u32(json, "Uid", &attributes->uid) &&
           json_get_u32(json, "Gid", &attributes->gid) &&
           json_get_u64(json, "Rdev", &attributes->rdev) &&
           json_get_u64(json, "Size", &attributes->size) &&
           json_get_u64(json, "Allocated", &attributes->allocated) &&
           attributes->allocated <= FS_FILE_SIZE_MAX &&
           get_timestamp(json, "Atime", &attributes->atime) &&
           get_timestamp(json, "Mtime", &attributes->mtime) &&
           get_timestamp(json, "Ctime", &attributes->ctime);
}

static bool get_identity(const cJSON *json, struct identity *identity)
{
    struct buffer bytes = {0};
    bool valid = json_as_base64(json_get(json, "Identity"), &bytes);
    struct cursor cursor = cursor_of(buffer_slice(&bytes));
    identity->high = cursor_u64(&cursor);
    identity->low = cursor_u64(&cursor);
    buffer_free(&bytes);
    return valid && cursor_finished(&cursor);
}

static bool get_link(const cJSON *link, struct dnode *dnode)
{
    struct buffer name = {0};
    uint64_t parent = 0;
    bool valid = json_get_u64(link, "Parent", &parent) && parent >= FS_ROOT_INO &&
                 parent < FS_INO_LIMIT && json_get_bytes(link, "Name", &name) &&
                 child_name_valid(buffer_slice(&name)) && dnode->link_count < FS_LINK_MAX;
    if (valid) {
        dnode_add_link(dnode, parent, buffer_slice(&name));
    }
    buffer_free(&name);
    return valid;
}

static bool get_links(const cJSON *links, struct dnode *dnode)
{
    bool valid = links == NULL || cJSON_IsArray(links);
    const cJSON *link = NULL;
    cJSON_ArrayForEach(link, links) {
        valid = valid && get_link(link, dnode);
    }
    return valid;
}

static bool is_c_string(const struct buffer *text, size_t max)
{
    return text->size >= 1 && text->size <= max && memchr(text->data, '\0', text->size) == NULL;
}

static bool get_xattr(const cJSON *xattr, struct dnode *dnode, size_t *total)
{
    struct buffer name = {0};
    struct buffer value = {0};
    const char *last = dnode->xattr_count > 0 ? dnode->xattrs[dnode->xattr_count - 1].name : "";
    bool valid = text_unescape(&name, slice_of_string(xattr->string)) &&
                 is_c_string(&name, FS_XATTR_NAME_MAX) &&
                 slice_compare(slice_of_string(last), buffer_slice(&name)) < 0 &&
                 json_as_base64(xattr, &value) && value.size <= FS_XATTR_VALUE_MAX;
    if (valid) {
        dnode_set_xattr(dnode, buffer_slice(&name), buffer_slice(&value));
        *total += name.size + value.size;
    }
    buffer_free(&name);
    buffer_free(&value);
    return valid;
}

static bool get_xattrs(const cJSON *xattrs, struct dnode *dnode)
{
    bool valid = xattrs == NULL || cJSON_IsObject(xattrs);
    size_t total = 0;
    const cJSON *xattr = NULL;
    cJSON_ArrayForEach(xattr, xattrs) {
        valid = valid && get_xattr(xattr, dnode, &total) && total <= FS_XATTR_TOTAL_MAX;
    }
    return valid;
}

static bool get_content(const cJSON *json, struct dnode *dnode)
{
    if (S_ISDIR(dnode->attributes.mode)) {
        return dnode->link_count <= 1 &&
               page_get_from_json(json, "Children", MAP_CHILDREN, &dnode->map);
    }
    if (!S_ISLNK(dnode->attributes.mode)) {
        return page_get_from_json(json, "Blocks", MAP_BLOCKS, &dnode->map);
    }
    struct buffer target = {0};
    bool valid = json_get_bytes(json, "Target", &target) && is_c_string(&target, FS_SYMLINK_MAX);
    dnode->target = (char *)target.data;
    return valid;
}

int dnode_decode(struct slice text, struct dnode *dnode, struct error *err)
{
    *dnode = (struct dnode){0};
    cJSON *json = NULL;
    int code = stored_json_parse(text, "a DNode", &json, err);
    if (code != 0) {
        return code;
    }
    bool valid = get_attributes(json, &dnode->attributes) && get_identity(json, &dnode->identity) &&
                 json_get_i64(json, "Committed", &dnode->committed) && dnode->committed >= 0 &&
                 json_get_signature(json, "PrevSig", &dnode->previous) &&
                 get_links(json_get(json, "Links"), dnode) &&
                 get_xattrs(json_get(json, "Xattrs"), dnode) && get_content(json, dnode) &&
                 agrees_with_map(dnode);
    cJSON_Delete(json);
    if (!valid) {
        dnode_clear(dnode);
        return error_set(err, ERROR_MALFORMED, "a DNode is malformed");
    }
    return 0;
}
