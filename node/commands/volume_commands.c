#include "node/commands/volume_commands.h"

#include <string.h>

#include "fs/format/records.h"

#define KEYS_PER_PAGE 4096

static void run_info(struct call *call)
{
    cJSON_AddItemToObject(call->result, "settings", volume_settings_to_json(&call->settings));
    call_finish(call, NULL);
}

static int resize(void *arg, struct job_step *step, struct error *err)
{
    const struct call *call = arg;
    uint64_t size = 0;
    if (!json_get_u64(call->args, "size", &size)) {
        return error_set(err, EINVAL, "the new size is missing");
    }
    if (size != 0 && size < step->head->used) {
        return error_set(err, ENOSPC,
                         "the volume holds %llu bytes, which is more than the new size: delete "
                         "something first",
                         (unsigned long long)step->head->used);
    }
    step->settings.max_size = size;
    step->settings_changed = true;
    return 0;
}

static void run_resize(struct call *call)
{
    static const struct job_type type = {.order = JOB_EXCLUSIVE, .step = resize};
    call_start_job(call, &type, call);
}

static int rewrap(void *arg, struct job_step *step, struct error *err)
{
    const struct call *call = arg;
    if (!step->settings.format.encrypted) {
        return error_set(err, EINVAL, "the volume is not encrypted");
    }
    if (step->volume->locked) {
        return error_set(err, ERROR_LOCKED, "the volume is encrypted: give its passphrase");
    }
    if (call->data.size == 0 || call->data.size > VOLUME_WRAPPED_KEY_MAX) {
        return error_set(err, EINVAL, "the wrapped key has the wrong size");
    }
    memcpy(step->settings.wrapped_key, call->data.data, call->data.size);
    step->settings.wrapped_key_size = call->data.size;
    step->settings_changed = true;
    return 0;
}

static void run_rewrap(struct call *call)
{
    static const struct job_type type = {.order = JOB_BETWEEN_COMMITS, .step = rewrap};
    call_start_job(call, &type, call);
}

static int get_object(struct call *call, struct error *err)
{
    const char *key = json_get_string(call->args, "key");
    struct signature signature;
    if (key != NULL && strcmp(key, RECORD_HEAD) == 0) {
        struct record_key head = record_key(call->volume->id, RECORD_HEAD);
        return store_get_record(call->store, record_key_slice(&head), &call->result_data, err);
    }
    if (key == NULL || !signature_parse(key, &signature)) {
        return error_set(err, EINVAL, "an object's key is `head` or a signature in base64");
    }
    if (!store_has_object(call->store, call->volume->id, &signature)) {
        return error_set(err, ENOENT, "volume %s has no object %s", call->settings.name, key);
    }
    return objects_read(call->volume->objects, &signature, &call->result_data, err);
}

static void run_get_object(struct call *call)
{
    call_on_worker(call, get_object);
}

struct key_page {
    cJSON *keys;
    size_t count;
};

static bool list_key(void *arg, const struct signature *signature, size_t stored_size)
{
    (void)stored_size;
    struct key_page *page = arg;
    char text[SIGNATURE_TEXT_SIZE];
    cJSON_AddItemToArray(page->keys, cJSON_CreateString(signature_format(signature, text)));
    return ++page->count < KEYS_PER_PAGE;
}

static int list_objects(struct call *call, struct error *err)
{
    const char *after_text = json_get_string(call->args, "after");
    struct signature after;
    if (after_text != NULL && !signature_parse(after_text, &after)) {
        return error_set(err, EINVAL, "the key to list from is not a signature");
    }
    struct key_page page = {cJSON_AddArrayToObject(call->result, "keys"), 0};
    int code = store_scan_objects(call->store, call->volume->id, after_text != NULL ? &after : NULL,
                                  list_key, &page, err);
    cJSON_AddBoolToObject(call->result, "more", page.count == KEYS_PER_PAGE);
    return code;
}

static void run_list_objects(struct call *call)
{
    call_on_worker(call, list_objects);
}

const struct engine_command volume_commands[] = {
    {"volume.info", ROLE_READ, SCOPE_VOLUME, run_info},
    {"volume.resize", ROLE_ADMIN, SCOPE_LIVE, run_resize},
    {"volume.rewrap", ROLE_ADMIN, SCOPE_LIVE, run_rewrap},
    {"object.get", ROLE_READ, SCOPE_VOLUME, run_get_object},
    {"object.list", ROLE_READ, SCOPE_VOLUME, run_list_objects},
    {0},
};
