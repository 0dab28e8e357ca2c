#include "node/engine/serving/catalogue.h"

#include <string.h>
#include <utlist.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "fs/format/records.h"
#include "fs/gc/volume_sweep.h"
#include "node/engine/serving/calls.h"
#include "node/engine/volume/restart.h"
#include "node/engine/volume/volume_lifecycle.h"
#include "store/segment.h"

#define VOLUMES_MAX 256
#define NEXT_ID_VERSION 1

struct catalogue {
    bool opened; /* every volume has been opened */
    bool ready;
    bool sweep_due;
    struct volume_sweep_cursor sweep_cursor;
    bool complained;
};

/* 1 in a store that has never had a volume. */
static int load_next_id(struct store *store, uint32_t *id, struct error *err)
{
    struct buffer value = {0};
    int code = store_get_record(store, slice_of_string(RECORD_NEXT_VOLUME), &value, err);
    struct cursor cursor = cursor_of(buffer_slice(&value));
    uint8_t version = cursor_u8(&cursor);
    *id = code == 0 ? cursor_u32(&cursor) : 1;
    if (code == 0 && (version != NEXT_ID_VERSION || !cursor_finished(&cursor))) {
        code = error_set(err, ERROR_FORMAT,
                         "the catalogue has format %u, which this release does not know", version);
    }
    buffer_free(&value);
    return code == ENOENT ? 0 : code;
}

/* Opens every volume at first, and afterwards the one just made. Only a cluster's clients outlive
 * an engine. */
static int open_volumes(struct engine *engine, struct error *err)
{
    struct volume_settings *list = NULL;
    size_t count = 0;
    int code = volume_list(engine->store, &list, &count, err);
    bool first = !engine->catalogue->opened;
    uint32_t newest = 0;
    for (size_t i = 0; i < count; i++) {
        newest = MAX(newest, list[i].id);
    }
    for (size_t i = 0; code == 0 && i < count; i++) {
        struct error why;
        if ((first || list[i].id == newest) && live_volume_find(engine, list[i].id) == NULL &&
            volume_lifecycle_open(engine, &list[i], engine->env->replicated, &why) != 0) {
            log_error("%s", why.message);
            restart_later(engine, &list[i], &why);
        }
    }
    free(list);
    engine->catalogue->opened |= code == 0;
    engine->catalogue->ready |= code == 0 && count > 0;
    return code;
}

static void unexpected_segment(void *arg, struct blob *segment)
{
    (void)arg;
    (void)segment;
    abort(); /* one empty directory cannot fill a segment */
}

/* `settings` has its id. */
static int pack_new_volume(struct engine *engine, struct volume_settings *settings,
                           const uint8_t *key, const uint64_t owner[2], struct blob **segment,
                           struct error *err)
{
    int64_t wall = engine->env->ops->wall(engine->env);
    settings->created = MAX(wall, 1);
    struct volume *volume = NULL;
    int code = volume_open(engine->store, settings, key, 0, &volume, err);
    if (code != 0) {
        return code;
    }
    struct packer *packer =
        packer_new(volume->objects, &(struct packer_sink){.segment = unexpected_segment});
    struct head head = {0};
    head_create(volume, packer, settings->created, (uint32_t)owner[0], (uint32_t)owner[1], &head);
    head.replica = engine->env->replica;
    head_pack(packer, settings->id, &head);
    volume_pack_settings(packer, settings);

    struct buffer next = {0};
    buffer_put_u8(&next, NEXT_ID_VERSION);
    buffer_put_u32(&next, settings->id + 1);
    packer_put_record(packer, slice_of_string(RECORD_NEXT_VOLUME), buffer_slice(&next));
    *segment = packer_finish(packer);

    buffer_free(&next);
    head_clear(&head);
    packer_free(packer);
    volume_unref(volume);
    return 0;
}

/* A new cluster's first leader makes the default volume. */
static int create_first_volume(struct engine *engine, struct error *err)
{
    struct volume_settings settings = volume_default_settings();
    int code = load_next_id(engine->store, &settings.id, err);
    if (code != 0 || settings.id != 1 || !engine->env->replicated) {
        engine->catalogue->ready = code == 0;
        return code;
    }
    strcpy(settings.name, VOLUME_DEFAULT_NAME);
    uint64_t uuid[] = {runtime_random(engine->runtime), runtime_random(engine->runtime)};
    memcpy(settings.uuid, uuid, sizeof settings.uuid);
    const uint64_t owner[] = {engine->settings.root_uid, engine->settings.root_gid};
    struct blob *segment = NULL;
    code = pack_new_volume(engine, &settings, NULL, owner, &segment, err);
    if (code == 0) {
        calls_commit(engine, NULL, segment, open_volumes);
    }
    return code;
}

static int check_new_volume(struct call *call, struct volume_settings *settings, struct error *err)
{
    struct engine *engine = call->engine;
    struct live_volume *live = NULL;
    size_t count = 0;
    DL_COUNT(engine->live_volumes, live, count);
    if (count >= VOLUMES_MAX) {
        return error_set(err, ENOSPC, "a cluster can have at most %d volumes", VOLUMES_MAX);
    }
    if (call->data.size != (settings->format.encrypted ? VOLUME_KEY_SIZE : 0)) {
        return error_set(err, EINVAL, "an encrypted volume, and no other, is created with its key");
    }
    return load_next_id(call->store, &settings->id, err);
}

static void run_create(struct call *call)
{
    struct volume_settings settings;
    struct volume_settings existing;
    struct blob *segment = NULL;
    struct error err;
    uint64_t owner[2] = {0, 0};
    json_get_u64(call->args, "uid", &owner[0]);
    json_get_u64(call->args, "gid", &owner[1]);
    int code = volume_settings_from_json(json_get(call->args, "settings"), &settings, &err);
    int found = code == 0 ? volume_find(call->store, settings.name, &existing, &err) : ENOENT;
    if (found == 0 && memcmp(existing.uuid, settings.uuid, VOLUME_UUID_SIZE) == 0) {
        settings = existing; /* the same request again, after a failover */
    } else if (found != ENOENT) {
        code = found != 0 ? found : error_set(&err, EEXIST, "volume %s exists", settings.name);
    } else if (code == 0) {
        code = check_new_volume(call, &settings, &err);
        if (code == 0) {
            code = pack_new_volume(call->engine, &settings,
                                   call->data.size > 0 ? call->data.data : NULL, owner, &segment,
                                   &err);
        }
    }
    if (code == 0) {
        cJSON_AddItemToObject(call->result, "settings", volume_settings_to_json(&settings));
    }
    if (segment != NULL) {
        calls_commit(call->engine, call, segment, open_volumes);
    } else {
        call_finish(call, code != 0 ? &err : NULL);
    }
}

static int note_destroyed(struct engine *engine, struct error *err)
{
    (void)err;
    engine->catalogue->sweep_due = true;
    engine_tick_soon(engine);
    return 0;
}

static bool has_uuid(const struct volume_settings *settings, const char *text)
{
    struct buffer uuid = {0};
    bool same = text != NULL && text_decode_base64(&uuid, slice_of_string(text)) &&
                slice_equal(buffer_slice(&uuid), slice_of(settings->uuid, VOLUME_UUID_SIZE));
    buffer_free(&uuid);
    return same;
}

/* The uuid makes sure that a repeated request cannot destroy a new volume of the same name. The
 * live volume fails at once, so that no commit of it can follow this one in the log. */
static void run_destroy(struct call *call)
{
    const char *name = json_get_string(call->args, "name");
    struct volume_settings settings;
    struct error err;
    int code = volume_check_name(name != NULL ? name : "", &err);
    if (code == 0) {
        code = volume_find(call->store, name, &settings, &err);
    }
    if (code != 0 || !has_uuid(&settings, json_get_string(call->args, "uuid"))) {
        call_finish(call, code != 0 && code != ENOENT ? &err : NULL);
        return;
    }
    struct live_volume *live = live_volume_find(call->engine, settings.id);
    if (live != NULL) {
        live_volume_retire(live);
    }
    struct buffer segment = {0};
    struct record_key entry = record_key_catalogue(settings.name);
    struct record_key destroyed = record_key_destroyed(settings.id);
    segment_delete_record(&segment, record_key_slice(&entry));
    segment_put_record(&segment, record_key_slice(&destroyed), slice_of(NULL, 0));
    calls_commit(call->engine, call, blob_take(&segment), note_destroyed);
}

static void describe(struct call *call, const struct volume_settings *settings, cJSON *volumes)
{
    cJSON *item = cJSON_CreateObject();
    cJSON_AddItemToArray(volumes, item);
    cJSON_AddItemToObject(item, "settings", volume_settings_to_json(settings));
    json_add_u64(item, "stored", store_volume_usage(call->store, settings->id).bytes);
    struct volume *volume = NULL;
    struct head head = {0};
    if (volume_open(call->store, settings, NULL, 0, &volume, NULL) == 0) {
        if (head_load(volume, &head, NULL) == 0) {
            json_add_u64(item, "used", head.used);
            json_add_i64(item, "time", head.time);
        }
        head_clear(&head);
        volume_unref(volume);
    }
}

static void run_list(struct call *call)
{
    struct volume_settings *list = NULL;
    size_t count = 0;
    struct error err;
    int code = call->engine->unreadable
                   ? error_set(&err, ERROR_NOT_LEADER, "this node is catching up")
                   : volume_list(call->store, &list, &count, &err);
    cJSON *volumes = cJSON_AddArrayToObject(call->result, "volumes");
    const char *only = call->credential.volume;
    for (size_t i = 0; code == 0 && i < count; i++) {
        if (only[0] == '\0' || strcmp(only, list[i].name) == 0) {
            describe(call, &list[i], volumes);
        }
    }
    free(list);
    call_finish(call, code != 0 ? &err : NULL);
}

const struct engine_command catalogue_commands[] = {
    {"volume.create", ROLE_ADMIN, SCOPE_LEADER, run_create},
    {"volume.destroy", ROLE_ADMIN, SCOPE_LEADER, run_destroy},
    {"volume.list", ROLE_READ, SCOPE_NODE, run_list},
    {0},
};

static int sweep(struct engine *engine, struct error *err)
{
    struct catalogue *catalogue = engine->catalogue;
    struct buffer segment = {0};
    int code = volume_sweep_step(engine->store, &catalogue->sweep_cursor, &segment, err);
    catalogue->sweep_due = false;
    if (code == 0 && segment.size > 0) {
        calls_commit(engine, NULL, blob_take(&segment), note_destroyed);
    }
    buffer_free(&segment);
    return code;
}

void catalogue_tick(struct engine *engine)
{
    struct catalogue *catalogue = engine->catalogue;
    struct error err;
    int code = 0;
    if (engine->leader_commit != NULL) {
        return;
    }
    if (!catalogue->opened) {
        code = open_volumes(engine, &err);
    }
    if (code == 0 && !catalogue->ready) {
        code = create_first_volume(engine, &err);
    } else if (code == 0 && catalogue->sweep_due && !engine->woken) {
        code = sweep(engine, &err);
    }
    if (code != 0 && !catalogue->complained) {
        log_error("cannot read the catalogue of volumes: %s", err.message);
        catalogue->complained = true;
    }
}

void catalogue_open(struct engine *engine)
{
    engine->catalogue = NEW(struct catalogue);
    engine->catalogue->sweep_due = engine->env->replicated;
    /* On failure the next tick tries again, and reports it. */
    open_volumes(engine, NULL);
}

void catalogue_close(struct engine *engine)
{
    free(engine->catalogue);
    engine->catalogue = NULL;
}

bool catalogue_is_ready(const struct engine *engine)
{
    return engine->catalogue != NULL && engine->catalogue->ready;
}
