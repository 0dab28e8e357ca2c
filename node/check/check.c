/* The verifier reads every object once. If all are sound and have what they refer to, so does every
 * commit whose head does, and history need not be walked. A reference that leads nowhere proves
 * nothing by itself, since collection deletes in no particular order, but it calls for the walk. */
#include "node/check/check.h"

#include <openssl/crypto.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "node/check/check_commits.h"
#include "store/verify.h"

#define BYTES_PER_PAGE (16 * MIB)
#define OBJECTS_PER_PAGE 8192
#define WALK_STEPS_PER_PAGE 64
#define PAGE_CACHE_SIZE (4 * MIB)
#define RECENT_SLOTS 16384

struct recent_object {
    uint32_t volume;
    struct signature signature;
};

struct checked_volume {
    struct volume_settings settings;
    struct volume *volume;
    bool doubtful;
};

struct check {
    struct store *store;
    char *only;
    bool has_key;
    uint8_t key[VOLUME_KEY_SIZE];
    struct findings findings;

    bool begun;
    struct checked_volume *volumes;
    size_t volume_count;
    struct verifier *verifier; /* NULL once it has finished */
    struct buffer plain;
    /* Sound objects; a newcomer takes the slot. Children are stored just before their parents, so
     * this answers for most references, each of which would cost a random read of the index. */
    struct recent_object recent[RECENT_SLOTS];
    uint64_t objects;
    uint64_t total_objects;
    uint64_t bytes;
    size_t walked_count;
    struct commit_walk *walk;
};

/* NULL for a volume that is not being checked. */
static struct checked_volume *find_volume(const struct check *check, uint32_t id)
{
    for (size_t i = 0; i < check->volume_count; i++) {
        if (check->volumes[i].settings.id == id) {
            return &check->volumes[i];
        }
    }
    return NULL;
}

static void on_damaged(void *arg, uint32_t id, const struct signature *signature)
{
    struct check *check = arg;
    struct checked_volume *checked = find_volume(check, id);
    if (checked != NULL) {
        checked->doubtful = true;
        findings_add_object(&check->findings, &checked->settings, signature);
    }
}

static struct recent_object *recent_slot(struct check *check, const struct signature *signature)
{
    return &check->recent[(signature->bytes[0] << 8 | signature->bytes[1]) % RECENT_SLOTS];
}

static bool is_stored(struct check *check, uint32_t id, const struct signature *signature)
{
    const struct recent_object *recent = recent_slot(check, signature);
    return (recent->volume == id && signature_equal(&recent->signature, signature)) ||
           store_has_object(check->store, id, signature);
}

static void on_sound(void *arg, uint32_t id, const struct signature *signature,
                     struct slice envelope)
{
    struct check *check = arg;
    struct checked_volume *checked = find_volume(check, id);
    if (checked == NULL) {
        return;
    }
    check->objects++;
    check->plain.size = 0;
    struct envelope_info info;
    if (envelope_inspect(envelope, signature, &info, NULL) != 0 ||
        objects_open(checked->volume->objects, signature, envelope, &check->plain, NULL) ==
            ERROR_DAMAGED) {
        on_damaged(check, id, signature);
        return;
    }
    *recent_slot(check, signature) = (struct recent_object){id, *signature};
    struct cursor references = cursor_of(info.references);
    while (!checked->doubtful && cursor_more(&references)) {
        struct signature reference = signature_read(&references);
        checked->doubtful = !is_stored(check, id, &reference);
    }
}

struct check *check_new(struct store *store, const struct check_settings *settings)
{
    struct check *check = NEW(struct check);
    check->store = store;
    check->only = settings->volume != NULL ? memory_string(settings->volume) : NULL;
    check->has_key = settings->key != NULL;
    if (check->has_key) {
        memcpy(check->key, settings->key, VOLUME_KEY_SIZE);
    }
    check->findings = (struct findings){.store = store, .report = settings->report};
    check->verifier = verifier_new(store, &(struct verify_visitor){on_sound, on_damaged, check});
    return check;
}

void check_free(struct check *check)
{
    if (check == NULL) {
        return;
    }
    commit_walk_free(check->walk);
    verifier_free(check->verifier);
    for (size_t i = 0; i < check->volume_count; i++) {
        volume_unref(check->volumes[i].volume);
    }
    findings_clear(&check->findings);
    buffer_free(&check->plain);
    OPENSSL_cleanse(check->key, sizeof check->key);
    free(check->volumes);
    free(check->only);
    free(check);
}

static int open_volume(struct check *check, const struct volume_settings *settings,
                       struct error *err)
{
    struct volume *volume = NULL;
    const uint8_t *key = check->has_key && settings->format.encrypted ? check->key : NULL;
    int code = volume_open(check->store, settings, key, PAGE_CACHE_SIZE, &volume, err);
    if (code == ERROR_WRONG_KEY) {
        code = volume_open(check->store, settings, NULL, PAGE_CACHE_SIZE, &volume, err);
    }
    if (code == 0) {
        *ARRAY_PUSH(check->volumes, check->volume_count) =
            (struct checked_volume){.settings = *settings, .volume = volume};
        check->total_objects += store_volume_usage(check->store, settings->id).objects;
    }
    return code;
}

static int open_volumes(struct check *check, struct error *err)
{
    struct volume_settings *list = NULL;
    size_t count = 0;
    int code = volume_list(check->store, &list, &count, err);
    for (size_t i = 0; code == 0 && i < count; i++) {
        if (check->only == NULL || strcmp(list[i].name, check->only) == 0) {
            code = open_volume(check, &list[i], err);
        }
    }
    free(list);
    return code;
}

static int verify(struct check *check, struct error *err)
{
    uint64_t bytes_end = check->bytes + BYTES_PER_PAGE;
    uint64_t objects_end = check->objects + OBJECTS_PER_PAGE;
    bool finished = false;
    int code = 0;
    while (code == 0 && !finished && check->bytes < bytes_end && check->objects < objects_end &&
           check->findings.list_size < MIB) {
        code = verifier_step(check->verifier, &check->bytes, &finished, err);
    }
    if (finished) {
        verifier_free(check->verifier);
        check->verifier = NULL;
    }
    return code;
}

static int walk(struct check *check, struct error *err)
{
    int code = 0;
    for (size_t steps = 0; code == 0 && check->walked_count < check->volume_count &&
                           steps < WALK_STEPS_PER_PAGE && check->findings.list_size < MIB;
         steps++) {
        struct checked_volume *checked = &check->volumes[check->walked_count];
        if (check->walk == NULL) {
            check->walk = commit_walk_new(checked->volume, &checked->settings, checked->doubtful,
                                          &check->findings);
        }
        bool finished = false;
        code = commit_walk_step(check->walk, &finished, err);
        if (finished) {
            commit_walk_free(check->walk);
            check->walk = NULL;
            check->walked_count++;
        }
    }
    return code;
}

int check_step(struct check *check, cJSON *page, struct error *err)
{
    struct error failure = {.message = "the store's index is damaged"};
    check->findings.list = cJSON_AddArrayToObject(page, "findings");
    check->findings.list_size = 0;
    int code = check->begun ? 0 : open_volumes(check, &failure);
    check->begun = true;
    if (code == 0) {
        code = check->verifier != NULL ? verify(check, &failure) : walk(check, &failure);
    }
    bool finished = check->verifier == NULL && check->walked_count == check->volume_count;
    if (store_index_damaged(check->store)) {
        findings_add(&check->findings, FINDING_INDEX, "", slice_of_string(failure.message), 0);
        check->findings.damaged++;
        finished = true;
    } else if (code != 0) {
        return error_set(err, code, "%s", failure.message);
    }
    /* The verifier looks twice at the objects of a damaged pack. */
    json_add_u64(page, "objects", MIN(check->objects, check->total_objects));
    json_add_u64(page, "total_objects", check->total_objects);
    json_add_u64(page, "bytes", check->bytes);
    json_add_u64(page, "damaged", check->findings.damaged);
    cJSON_AddBoolToObject(page, "finished", finished);
    return 0;
}
