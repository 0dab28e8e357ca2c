#include "node/keys.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/cursor.h"
#include "base/json.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/moment.h"
#include "node/engine/serving/command.h"
#include "store/segment.h"

#define RECORD_KEY "key/"             /* by id: a version, the time of creation, the credential */
#define RECORD_REVOKED "keys-revoked" /* a version, then an id and a time for each */
#define RECORDS_VERSION 1
#define KEYS_MAX 4096

struct keys {
    struct store *store;
    const struct key *cluster;
    struct buffer revoked; /* the record; it only ever grows */
    size_t reported;       /* its size at the last keys_refresh() */
};

struct issued {
    struct credential credential;
    int64_t created; /* 0 for the founder */
    int64_t revoked; /* or 0 */
};

struct register_of_keys {
    const struct keys *keys;
    struct issued *issued;
    size_t count;
    bool unreadable;
};

struct credential keys_founder(const struct key *cluster)
{
    return (struct credential){.id = cluster->credential.id, .role = ROLE_ADMIN, .name = "admin"};
}

/* A list that this release cannot read revokes every key. */
static int64_t revoked_at(const struct keys *keys, uint64_t id)
{
    struct cursor cursor = cursor_of(buffer_slice(&keys->revoked));
    if (cursor_more(&cursor) && cursor_u8(&cursor) != RECORDS_VERSION) {
        return 1;
    }
    while (cursor_more(&cursor)) {
        uint64_t each = cursor_u64(&cursor);
        int64_t time = (int64_t)cursor_u64(&cursor);
        if (each == id) {
            return MAX(time, 1);
        }
    }
    return 0;
}

bool keys_admit(const struct keys *keys, const struct credential *credential)
{
    return credential->role == ROLE_NODE || revoked_at(keys, credential->id) == 0;
}

static int load_revoked(struct keys *keys, struct error *err)
{
    struct buffer record = {0};
    int code = store_get_record(keys->store, slice_of_string(RECORD_REVOKED), &record, err);
    if (code == 0 && record.size > keys->revoked.size) {
        keys->revoked.size = 0;
        buffer_append(&keys->revoked, record.data, record.size);
        if (record.data[0] != RECORDS_VERSION) {
            log_error("key list format %u is unknown: upgrade Varve", record.data[0]);
        }
    }
    buffer_free(&record);
    return code == ENOENT ? 0 : code;
}

bool keys_refresh(struct keys *keys)
{
    load_revoked(keys, NULL);
    bool grown = keys->revoked.size > keys->reported;
    keys->reported = keys->revoked.size;
    return grown;
}

static void enter(struct register_of_keys *all, const struct credential *credential,
                  int64_t created)
{
    *ARRAY_PUSH(all->issued, all->count) =
        (struct issued){*credential, created, revoked_at(all->keys, credential->id)};
}

static bool enter_record(void *arg, struct slice key, struct slice value)
{
    (void)key;
    struct register_of_keys *all = arg;
    struct cursor cursor = cursor_of(value);
    uint8_t version = cursor_u8(&cursor);
    int64_t created = (int64_t)cursor_u64(&cursor);
    struct credential credential;
    all->unreadable = version != RECORDS_VERSION || cursor.failed ||
                      credential_decode(cursor.rest, &credential, NULL) != 0;
    if (!all->unreadable) {
        enter(all, &credential, created);
    }
    return !all->unreadable;
}

static int compare_ages(const void *a, const void *b)
{
    int64_t first = ((const struct issued *)a)->created;
    int64_t second = ((const struct issued *)b)->created;
    return (first > second) - (first < second);
}

/* Each leaves in `segment` what is to be committed, if anything. */
typedef int keys_work_fn(struct call *call, const struct register_of_keys *all,
                         struct buffer *segment, struct error *err);

static void run_with_register(struct call *call, keys_work_fn *work)
{
    struct keys *keys = call->arg;
    struct register_of_keys all = {.keys = keys};
    struct buffer segment = {0};
    struct error err;
    int code = load_revoked(keys, &err);
    struct credential founder = keys_founder(keys->cluster);
    enter(&all, &founder, 0);
    code = code != 0
               ? code
               : store_scan_records(keys->store, slice_of_string(RECORD_KEY), slice_of(NULL, 0),
                                    SCAN_ASCENDING, enter_record, &all, &err);
    if (code == 0 && all.unreadable) {
        code = error_set(&err, ERROR_FORMAT, "a key's record has an unknown format: upgrade Varve");
    }
    qsort(all.issued, all.count, sizeof *all.issued, compare_ages);
    code = code != 0 ? code : work(call, &all, &segment, &err);
    if (code == 0 && segment.size > 0) {
        call_commit(call, &segment);
    } else {
        call_finish(call, code != 0 ? &err : NULL);
    }
    buffer_free(&segment);
    free(all.issued);
}

/* The newest key of that name, which is the only one that can be unrevoked; or NULL. */
static const struct issued *find_by_name(const struct register_of_keys *all, const char *name)
{
    const struct issued *found = NULL;
    for (size_t i = 0; i < all->count; i++) {
        if (strcmp(all->issued[i].credential.name, name) == 0 &&
            (found == NULL || found->revoked != 0)) {
            found = &all->issued[i];
        }
    }
    return found;
}

static void describe(cJSON *json, const struct issued *issued)
{
    const struct credential *credential = &issued->credential;
    char id[17];
    snprintf(id, sizeof id, "%016" PRIx64, credential->id);
    cJSON_AddStringToObject(json, "name", credential->name);
    cJSON_AddStringToObject(json, "id", id);
    cJSON_AddStringToObject(json, "role", role_name(credential->role));
    cJSON_AddItemToObject(json, "volume",
                          credential->volume[0] != '\0' ? cJSON_CreateString(credential->volume)
                                                        : cJSON_CreateNull());
    const int64_t times[] = {issued->created, issued->revoked};
    for (size_t i = 0; i < COUNT_OF(times); i++) {
        cJSON_AddItemToObject(json, i == 0 ? "created" : "revoked",
                              times[i] != 0 ? cJSON_CreateString(moment_format(times[i]).text)
                                            : cJSON_CreateNull());
    }
}

static int read_wish(const cJSON *args, struct credential *credential, struct error *err)
{
    const char *name = json_get_string(args, "name");
    const char *role = json_get_string(args, "role");
    const char *volume = json_get_string(args, "volume");
    *credential = (struct credential){0};
    if (name == NULL || role == NULL || !json_get_u64(args, "id", &credential->id) ||
        !role_parse(role, &credential->role) || credential->role == ROLE_NODE) {
        return error_set(err, EINVAL,
                         "a key needs a name, an id and the role read, write or admin");
    }
    int code = credential_set_name(credential->name, slice_of_string(name), err);
    return code != 0 || volume == NULL
               ? code
               : credential_set_name(credential->volume, slice_of_string(volume), err);
}

static int check_new(const struct register_of_keys *all, const struct credential *credential,
                     struct error *err)
{
    for (size_t i = 0; i < all->count; i++) {
        if (all->issued[i].credential.id == credential->id) {
            return error_set(err, EEXIST, "another key has that id: try again");
        }
    }
    if (all->count >= KEYS_MAX) {
        return error_set(err, EDQUOT, "the cluster has issued %d keys, which is the limit",
                         KEYS_MAX);
    }
    return 0;
}

static void put_record(struct buffer *segment, const struct issued *issued)
{
    struct buffer key = {0}, value = {0};
    buffer_printf(&key, RECORD_KEY "%016" PRIx64, issued->credential.id);
    buffer_put_u8(&value, RECORDS_VERSION);
    buffer_put_u64(&value, (uint64_t)issued->created);
    credential_encode(&value, &issued->credential);
    segment_put_record(segment, buffer_slice(&key), buffer_slice(&value));
    buffer_free(&key);
    buffer_free(&value);
}

/* The client draws the id, so that a request that is sent again gets the same key. */
static int create(struct call *call, const struct register_of_keys *all, struct buffer *segment,
                  struct error *err)
{
    struct issued issued = {.created = runtime_wall(call->runtime)};
    int code = read_wish(call->args, &issued.credential, err);
    if (code != 0) {
        return code;
    }
    const struct issued *namesake = find_by_name(all, issued.credential.name);
    if (namesake == NULL || namesake->revoked != 0) {
        code = check_new(all, &issued.credential, err);
        if (code != 0) {
            return code;
        }
        put_record(segment, &issued);
        log_info("the key '%s' creates the %s key '%s'", call->credential.name,
                 role_name(issued.credential.role), issued.credential.name);
    } else if (namesake->credential.id == issued.credential.id && namesake->created != 0) {
        issued = *namesake;
    } else {
        return error_set(err, EEXIST,
                         "there is a key named '%s': revoke it, or choose another name",
                         issued.credential.name);
    }
    struct key key;
    key_derive(all->keys->cluster, &issued.credential, &key);
    key_print(&call->result_data, &key);
    key_forget(&key);
    describe(call->result, &issued);
    return 0;
}

static int list(struct call *call, const struct register_of_keys *all, struct buffer *segment,
                struct error *err)
{
    (void)segment;
    (void)err;
    cJSON *array = cJSON_AddArrayToObject(call->result, "keys");
    for (size_t i = 0; i < all->count; i++) {
        cJSON *entry = cJSON_CreateObject();
        describe(entry, &all->issued[i]);
        cJSON_AddItemToArray(array, entry);
    }
    return 0;
}

static int revoke_named(struct call *call, const struct register_of_keys *all,
                        struct buffer *segment, struct error *err)
{
    const char *name = json_get_string(call->args, "name");
    const struct issued *issued = name != NULL ? find_by_name(all, name) : NULL;
    if (issued == NULL) {
        return error_set(err, ENOENT, "there is no key named '%s': see 'varve key list'",
                         name != NULL ? name : "");
    }
    if (issued->revoked != 0) {
        return 0;
    }
    if (call->credential.role != ROLE_NODE && call->credential.id == issued->credential.id) {
        return error_set(
            err, EPERM, "the key '%s' cannot revoke itself: use another administrator's key", name);
    }
    struct buffer record = {0};
    buffer_append(&record, all->keys->revoked.data, all->keys->revoked.size);
    if (record.size == 0) {
        buffer_put_u8(&record, RECORDS_VERSION);
    }
    buffer_put_u64(&record, issued->credential.id);
    buffer_put_u64(&record, (uint64_t)runtime_wall(call->runtime));
    segment_put_record(segment, slice_of_string(RECORD_REVOKED), buffer_slice(&record));
    buffer_free(&record);
    log_info("the key '%s' revokes the key '%s'", call->credential.name, name);
    return 0;
}

static void run_create(struct call *call)
{
    run_with_register(call, create);
}

static void run_list(struct call *call)
{
    run_with_register(call, list);
}

static void run_revoke(struct call *call)
{
    run_with_register(call, revoke_named);
}

void keys_add_commands(struct keys *keys, struct engine *engine)
{
    static const struct engine_command commands[] = {
        {"key.create", ROLE_ADMIN, SCOPE_LEADER, run_create},
        {"key.list", ROLE_ADMIN, SCOPE_LEADER, run_list},
        {"key.revoke", ROLE_ADMIN, SCOPE_LEADER, run_revoke},
        {0},
    };
    engine_add_commands(engine, commands, keys);
}

struct keys *keys_new(struct store *store, const struct key *cluster)
{
    struct keys *keys = NEW(struct keys);
    keys->store = store;
    keys->cluster = cluster;
    keys_refresh(keys);
    return keys;
}

void keys_free(struct keys *keys)
{
    buffer_free(&keys->revoked);
    free(keys);
}
