#include "net/credential.h"

#include <string.h>

#include "base/ascii.h"
#include "base/cursor.h"
#include "base/text.h"

#define IDENTITY_VERSION 1

static const char *const role_names[] = {
    [ROLE_READ] = "read", [ROLE_WRITE] = "write", [ROLE_ADMIN] = "admin", [ROLE_NODE] = "node"};

const char *role_name(enum role role)
{
    return role_names[role];
}

bool role_parse(const char *name, enum role *role)
{
    for (enum role each = ROLE_READ; each <= ROLE_NODE; each++) {
        if (ascii_same(name, role_names[each])) {
            *role = each;
            return true;
        }
    }
    return false;
}

int credential_set_name(char field[CREDENTIAL_NAME_MAX + 1], struct slice name, struct error *err)
{
    bool good = name.size > 0 && name.size <= CREDENTIAL_NAME_MAX;
    for (size_t at = 0, length; good && at < name.size; at += length) {
        length = text_utf8_length(slice_of(name.data + at, name.size - at));
        good = length > 0 && name.data[at] >= ' ' && name.data[at] != 0x7f;
    }
    if (!good) {
        return error_set(err, EINVAL, "the name '%.*s' is not 1 to %d bytes of printable text",
                         SLICE_ARGS(name), CREDENTIAL_NAME_MAX);
    }
    memcpy(field, name.data, name.size);
    field[name.size] = '\0';
    return 0;
}

void credential_encode(struct buffer *out, const struct credential *credential)
{
    buffer_put_u8(out, IDENTITY_VERSION);
    buffer_put_u64(out, credential->id);
    buffer_put_u8(out, (uint8_t)credential->role);
    buffer_put_slice(out, slice_of_string(credential->name));
    buffer_put_slice(out, slice_of_string(credential->volume));
}

int credential_decode(struct slice bytes, struct credential *credential, struct error *err)
{
    struct cursor cursor = cursor_of(bytes);
    uint8_t version = cursor_u8(&cursor);
    if (version != IDENTITY_VERSION) {
        return error_set(err, ERROR_FORMAT, "key identity format %u is unknown to this release",
                         version);
    }
    *credential = (struct credential){.id = cursor_u64(&cursor)};
    uint8_t role = cursor_u8(&cursor);
    struct slice name = cursor_slice(&cursor);
    struct slice volume = cursor_slice(&cursor);
    if (!cursor_finished(&cursor) || role < ROLE_READ || role > ROLE_NODE ||
        credential_set_name(credential->name, name, NULL) != 0 ||
        (volume.size > 0 && credential_set_name(credential->volume, volume, NULL) != 0)) {
        return error_set(err, ERROR_MALFORMED, "the key's identity is malformed");
    }
    credential->role = role;
    return 0;
}
