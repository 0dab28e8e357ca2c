#include "store/consistency.h"

#include <xxhash.h>

#include "store/internal.h"
#include "store/verify.h"

static void note_damage(void *arg, uint32_t volume, const struct signature *signature)
{
    (void)volume;
    (void)signature;
    *(bool *)arg = true;
}

static bool verifies(struct store *store)
{
    bool damaged = false;
    struct verifier *verifier =
        verifier_new(store, &(struct verify_visitor){.damaged = note_damage, .arg = &damaged});
    uint64_t bytes = 0;
    int code = 0;
    for (bool finished = false; code == 0 && !finished && !damaged;) {
        code = verifier_step(verifier, &bytes, &finished, NULL);
    }
    verifier_free(verifier);
    return code == 0 && !damaged;
}

/* Each object adds its bytes to one sum, and each usage count takes its own away, weighted by a
 * hash of the pack or volume. The sum ends at zero if all the counts are right. */
struct balance {
    uint64_t sum;
    bool malformed;
};

static uint64_t weight(enum key_space space, uint32_t number)
{
    return XXH3_64bits_withSeed(&number, sizeof number, space) | 1;
}

static bool weigh_entry(void *arg, struct slice key, struct slice value)
{
    struct balance *balance = arg;
    struct pack_location location = {0};
    struct usage usage = {0};
    if (key.data[0] == KEY_OBJECT) {
        balance->malformed |= !location_decode(value, &location);
        balance->sum += weight(KEY_VOLUME, key_number(key)) * location.envelope_size;
        balance->sum += weight(KEY_PACK, location.at.pack) *
                        ((uint64_t)location.header_size + location.envelope_size);
    } else {
        balance->malformed |= !schema_usage_decode(value, &usage);
        balance->sum -= weight(key.data[0], key_number(key)) * usage.bytes;
    }
    return !balance->malformed;
}

static bool usage_adds_up(struct store *store)
{
    static const enum key_space spaces[] = {KEY_OBJECT, KEY_PACK, KEY_VOLUME};
    struct balance balance = {0};
    int code = 0;
    for (size_t i = 0; code == 0 && i < sizeof spaces / sizeof *spaces; i++) {
        struct index_key prefix = key_of_space(spaces[i]);
        code = index_scan(&store->index, key_slice(&prefix), slice_of(NULL, 0), SCAN_ASCENDING,
                          weigh_entry, &balance, NULL);
    }
    return code == 0 && !balance.malformed && balance.sum == 0;
}

bool consistency_of_disk(const char *path)
{
    struct backend *backend = NULL;
    struct store *store = NULL;
    bool consistent = disk_backend_inspect(path, &backend, NULL) == 0 &&
                      store_from_backend(backend, STORE_READ_ONLY, &store, NULL) == 0 &&
                      usage_adds_up(store) && verifies(store);
    store_close(store);
    return consistent;
}
