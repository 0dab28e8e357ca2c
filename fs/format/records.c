#include "fs/format/records.h"

#include <assert.h>
#include <inttypes.h>
#include <openssl/crypto.h>
#include <stdio.h>
#include <string.h>

#define NUMBER_DIGITS 16

struct record_key record_key_named(uint32_t volume, const char *kind, const char *name)
{
    assert(strlen(name) <= RECORD_NAME_MAX);
    struct record_key key;
    snprintf(key.text, sizeof key.text, "v/%08" PRIx32 "/%s%s", volume, kind, name);
    return key;
}

struct record_key record_key(uint32_t volume, const char *kind)
{
    return record_key_named(volume, kind, "");
}

struct record_key record_key_numbered(uint32_t volume, const char *kind, uint64_t number)
{
    char digits[NUMBER_DIGITS + 1];
    snprintf(digits, sizeof digits, "%016" PRIx64, number);
    return record_key_named(volume, kind, digits);
}

struct record_key record_key_catalogue(const char *name)
{
    assert(strlen(name) <= RECORD_NAME_MAX);
    struct record_key key;
    snprintf(key.text, sizeof key.text, RECORD_CATALOGUE "%s", name);
    return key;
}

struct record_key record_key_destroyed(uint32_t volume)
{
    struct record_key key;
    snprintf(key.text, sizeof key.text, RECORD_DESTROYED "%016" PRIx32, volume);
    return key;
}

bool record_key_number(struct slice key, uint64_t *number)
{
    if (key.size < NUMBER_DIGITS) {
        return false;
    }
    *number = 0;
    for (size_t at = key.size - NUMBER_DIGITS; at < key.size; at++) {
        int digit = OPENSSL_hexchar2int(key.data[at]);
        if (digit < 0) {
            return false;
        }
        *number = *number << 4 | (uint64_t)digit;
    }
    return true;
}

struct visitor {
    records_each_fn *visit;
    void *arg;
    int code;
    struct error *err;
};

static bool visit_one(void *arg, struct slice key, struct slice value)
{
    struct visitor *visitor = arg;
    visitor->code = visitor->visit(visitor->arg, key, value, visitor->err);
    return visitor->code == 0;
}

int records_each(struct store *store, struct slice prefix, records_each_fn *visit, void *arg,
                 struct error *err)
{
    struct visitor visitor = {visit, arg, 0, err};
    int code = store_scan_records(store, prefix, slice_of(NULL, 0), SCAN_ASCENDING, visit_one,
                                  &visitor, err);
    return code != 0 ? code : visitor.code;
}
