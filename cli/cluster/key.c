/* varve key: creates, lists and revokes a cluster's access keys. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "base/moment.h"
#include "base/text_file.h"
#include "cli/cluster/cluster.h"
#include "cli/print.h"
#include "cli/table.h"
#include "client/handle.h"
#include "net/credential.h"

static cJSON *naming(const char *name)
{
    cJSON *args = cJSON_CreateObject();
    cJSON_AddStringToObject(args, "name", name);
    return args;
}

static int revoke_key(const struct invocation *call, const struct opened *opened, struct error *err)
{
    const struct client_request request = {.name = "key.revoke", .args = naming(call->operands[0])};
    int code = handle_command(opened->handle, &request, NULL, NULL, err);
    if (code != 0) {
        error_prefix(err, "cannot revoke the key");
    }
    return code;
}

static int create_key(const struct invocation *call, const struct opened *opened, struct error *err)
{
    const char *volume = invocation_value(call, "volume");
    const struct client_request request = {.name = "key.create", .args = naming(call->operands[0])};
    json_add_u64(request.args, "id", runtime_random(loop_runtime(handle_loop(opened->handle))));
    cJSON_AddStringToObject(request.args, "role", invocation_value(call, "role"));
    if (volume != NULL) {
        cJSON_AddStringToObject(request.args, "volume", volume);
    }
    cJSON *result;
    struct buffer text = {0};
    int code = handle_command(opened->handle, &request, &result, &text, err);
    if (code != 0) {
        error_prefix(err, "cannot create the key");
        return code;
    }
    code = text_file_create(invocation_value(call, "output"), 0600, buffer_slice(&text), err);
    if (code != 0) {
        revoke_key(call, opened, NULL); /* nobody has it, and this frees its name */
    } else if (call->json) {
        print_json(cJSON_Duplicate(result, true), "\n");
    }
    cJSON_Delete(result);
    buffer_free(&text);
    return code;
}

static int run_create(const struct invocation *call, struct error *err)
{
    const char *output = invocation_value(call, "output");
    const char *role_text = invocation_value(call, "role");
    const char *volume = invocation_value(call, "volume");
    struct credential wish;
    if (role_text == NULL || !role_parse(role_text, &wish.role) || wish.role == ROLE_NODE) {
        return error_set(err, ERROR_USAGE, "give --role read, write or admin");
    }
    if (output == NULL) {
        return error_set(err, ERROR_USAGE, "name the key's file with -o FILE");
    }
    if (credential_set_name(wish.name, slice_of_string(call->operands[0]), err) != 0 ||
        (volume != NULL && volume_check_name(volume, err) != 0)) {
        return ERROR_USAGE;
    }
    struct stat there;
    if (lstat(output, &there) == 0) {
        return error_set(err, EEXIST, "%s exists, and may be a key: choose another file", output);
    }
    return cluster_run(call, create_key, err);
}

static void add_time(struct table *table, const cJSON *key, const char *field)
{
    const char *text = json_get_string(key, field);
    int64_t time;
    bool known = text != NULL && moment_parse(text, 0, &time, NULL) == 0;
    table_add(table, "%s", known ? moment_format_local(time).text : "-");
}

static void print_keys(const cJSON *keys)
{
    static const char *const fields[] = {"name", "role", "volume", "id"};
    struct table table = table_with_headings("NAME ROLE VOLUME ID CREATED REVOKED");
    const cJSON *key;
    cJSON_ArrayForEach(key, keys) {
        for (size_t i = 0; i < COUNT_OF(fields); i++) {
            const char *text = json_get_string(key, fields[i]);
            table_add(&table, "%s", text != NULL ? text : "(all)");
        }
        add_time(&table, key, "created");
        add_time(&table, key, "revoked");
    }
    table_finish(&table);
}

static int list_keys(const struct invocation *call, const struct opened *opened, struct error *err)
{
    const struct client_request request = {.name = "key.list"};
    cJSON *result;
    int code = handle_command(opened->handle, &request, &result, NULL, err);
    if (code != 0) {
        error_prefix(err, "cannot list the keys");
        return code;
    }
    if (call->json) {
        print_json(cJSON_DetachItemFromObjectCaseSensitive(result, "keys"), "\n");
    } else {
        print_keys(json_get(result, "keys"));
    }
    cJSON_Delete(result);
    return 0;
}

static int run_list(const struct invocation *call, struct error *err)
{
    return cluster_run(call, list_keys, err);
}

static int run_revoke(const struct invocation *call, struct error *err)
{
    return cluster_run(call, revoke_key, err);
}

const struct command command_key_create = {
    .name = "key create",
    .operands = "NAME",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "make an access key",
    .details = "A read key reads the present and the past. A write key also changes files. An "
               "admin key also forgets history and, unless it is for one volume, manages volumes, "
               "keys and members.\n"
               "The file is written with mode 0600, and is the only copy of the key.",
    .examples = "varve key create laptop --role write --volume main -o laptop.key",
    .shared = TAKES_STORE | TAKES_JSON,
    .options =
        (const struct command_option[]){
            {"role", 0, "read|write|admin", "what the key may do"},
            {"volume", 0, "VOLUME", "the only volume that it opens (default: all)"},
            {"output", 'o', "FILE", "the file to write, which must not exist"},
            {0},
        },
    .run = run_create,
};

const struct command command_key_list = {
    .name = "key list",
    .summary = "list the access keys, revoked ones too",
    .shared = TAKES_STORE | TAKES_JSON,
    .run = run_list,
};

const struct command command_key_revoke = {
    .name = "key revoke",
    .operands = "NAME",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "refuse a key from now on, and end its sessions",
    .details = "This cannot be undone. The name can then be given to a new key.",
    .shared = TAKES_STORE,
    .run = run_revoke,
};
