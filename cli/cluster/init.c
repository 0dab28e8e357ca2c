/* varve init: writes the keys and configurations of a new cluster. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "base/text_file.h"
#include "cli/cluster/cluster.h"
#include "node/config.h"
#include "node/keys.h"

#define ADMIN_KEY_FILE "admin.key"

struct plan {
    const char *directory;
    struct cluster_config members;
    struct buffer settings;
    struct key cluster_key;
    char **made; /* paths, to be removed after a failure */
    size_t made_count;
};

static int read_members(const struct invocation *call, struct plan *plan, struct error *err)
{
    int code = 0;
    for (int i = 1; code == 0 && i < call->operand_count; i++) {
        code = cluster_add_member(&plan->members, call->operands[i], err);
    }
    return code;
}

static int read_settings(const struct invocation *call, struct plan *plan, struct error *err)
{
    buffer_printf(&plan->settings, "%s", "");
    for (size_t i = 0; i < call->option_count; i++) {
        const char *text = call->options[i].value;
        int length = (int)strcspn(text, "=");
        if (text[length] != '=' || strpbrk(text, "\r\n") != NULL) {
            return error_set(err, EINVAL, "'%s' is not SETTING=VALUE", text);
        }
        buffer_printf(&plan->settings, "%.*s = %s\n", length, text, text + length + 1);
    }
    struct buffer text = {0};
    struct config config;
    config_print(&text, 1, &plan->members, (const char *)plan->settings.data);
    int code = config_parse((const char *)text.data, ".", &config, err);
    if (code == 0) {
        config_free(&config);
    } else {
        error_prefix(err, "--set would spoil " CONFIG_FILE);
    }
    buffer_free(&text);
    return code;
}

/* Records `path` as made if the step that makes it succeeded. Takes ownership of `path`. */
static int note(struct plan *plan, char *path, int code)
{
    if (code == 0) {
        *ARRAY_PUSH(plan->made, plan->made_count) = path;
    } else {
        free(path);
    }
    return code;
}

static int make_directory(struct plan *plan, char *path, struct error *err)
{
    int code = mkdir(path, 0700) == 0 ? 0 : error_from_errno(err, "cannot create %s", path);
    return note(plan, path, code) == EEXIST ? 0 : code;
}

static int write_key(struct plan *plan, char *path, const struct key *key, struct error *err)
{
    return note(plan, path, key_write(path, key, err));
}

static int write_node(struct plan *plan, const struct member *member, struct error *err)
{
    int code = make_directory(plan, memory_printf("%s/%s", plan->directory, member->name), err);
    if (code != 0) {
        return code;
    }
    struct buffer text = {0};
    config_print(&text, member->id, &plan->members, (const char *)plan->settings.data);
    char *path = memory_printf("%s/%s/" CONFIG_FILE, plan->directory, member->name);
    code = note(plan, path, text_file_create(path, 0644, buffer_slice(&text), err));
    buffer_free(&text);
    if (code != 0) {
        return code;
    }
    path = memory_printf("%s/%s/" CONFIG_KEY_FILE, plan->directory, member->name);
    return write_key(plan, path, &plan->cluster_key, err);
}

static int write_cluster(struct plan *plan, struct error *err)
{
    int code = key_generate(&plan->cluster_key, err);
    const char *end = plan->directory;
    while (code == 0 && *end != '\0') {
        end = strchrnul(end + 1, '/');
        code = make_directory(
            plan, slice_to_string(slice_of(plan->directory, (size_t)(end - plan->directory))), err);
    }
    if (code != 0) {
        return code;
    }
    struct key admin;
    struct credential founder = keys_founder(&plan->cluster_key);
    key_derive(&plan->cluster_key, &founder, &admin);
    code = write_key(plan, memory_printf("%s/" ADMIN_KEY_FILE, plan->directory), &admin, err);
    key_forget(&admin);
    for (size_t i = 0; code == 0 && i < plan->members.count; i++) {
        code = write_node(plan, &plan->members.members[i], err);
    }
    if (code == EEXIST) {
        error_prefix(err, "%s already holds a cluster's files; choose another directory",
                     plan->directory);
    }
    return code;
}

static void print_next_steps(const struct plan *plan)
{
    const struct cluster_config *members = &plan->members;
    printf("Copy each node's directory to its host. It holds the cluster key: keep it secret.\n");
    for (size_t i = 0; i < members->count; i++) {
        printf("  %s/%s for %s\n", plan->directory, members->members[i].name,
               members->members[i].address);
    }
    printf("Start the node there with 'varve-setup-node DIR', or 'varve node -c DIR/" CONFIG_FILE
           "'.\nThe cluster forms once all of them run. Then:\n  export VARVE_STORE='varve://");
    for (size_t i = 0; i < members->count; i++) {
        printf("%s%s", i > 0 ? "," : "", members->members[i].address);
    }
    printf("'\n  export VARVE_KEY_FILE='%s/" ADMIN_KEY_FILE "'\n  varve status\n", plan->directory);
    if (members->count % 2 == 0) {
        printf("Note: %zu nodes survive no more failures than %zu do.\n", members->count,
               members->count - 1);
    }
}

static int run_init(const struct invocation *call, struct error *err)
{
    struct plan plan = {.directory = call->operands[0]};
    int code = ERROR_USAGE;
    if (*plan.directory == '\0' || (strchr(plan.directory, '=') && strchr(plan.directory, ':'))) {
        error_format(err, code, "name a directory before the nodes");
    } else if (read_members(call, &plan, err) == 0 && read_settings(call, &plan, err) == 0) {
        code = write_cluster(&plan, err);
    }
    if (code == 0) {
        print_next_steps(&plan);
    }
    while (plan.made_count > 0) {
        char *path = plan.made[--plan.made_count];
        if (code != 0) {
            remove(path);
        }
        free(path);
    }
    free(plan.made);
    buffer_free(&plan.settings);
    key_forget(&plan.cluster_key);
    return code;
}

const struct command command_init = {
    .name = "init",
    .operands = "DIR NAME=HOST:PORT...",
    .min_operands = 2,
    .max_operands = OPERANDS_ANY,
    .summary = "write the keys and configurations of a new cluster",
    .details = "Writes DIR/" ADMIN_KEY_FILE ", the first administrator's key, and for each node "
               "DIR/NAME/" CONFIG_FILE " and DIR/NAME/" CONFIG_KEY_FILE ". It overwrites nothing.\n"
               "HOST:PORT is where other nodes and clients reach the node: a name, an IPv4 address "
               "or an IPv6 address in brackets. Three nodes survive one failure, and five two.",
    .examples = "varve init site a=a.example.com:7400 b=b.example.com:7400 c=c.example.com:7400",
    .options =
        (const struct command_option[]){
            {"set", 0, "SETTING=VALUE", "add a setting to every configuration; may be repeated"},
            {0},
        },
    .run = run_init,
};
