/* varve member and varve leader: who belongs to a cluster, and who leads it. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/text.h"
#include "base/text_file.h"
#include "base/units.h"
#include "cli/cluster/cluster.h"
#include "cli/meter.h"
#include "cli/print.h"
#include "client/handle.h"
#include "node/config.h"

#define POLL_MICROSECONDS 20000
#define START_PATIENCE (5 * NANOS_PER_SECOND)
#define TRANSFER_PATIENCE (15 * NANOS_PER_SECOND)

/* Runs a command about the node that the first operand names, if there is one. */
static int ask(const struct invocation *call, const struct opened *opened, const char *command,
               cJSON **result, struct error *err)
{
    cJSON *args = cJSON_CreateObject();
    if (call->operand_count > 0) {
        cJSON_AddStringToObject(args, "node", call->operands[0]);
    }
    return handle_command(opened->handle, &(struct client_request){.name = command, .args = args},
                          result, NULL, err);
}

static uint64_t id_in(const cJSON *object)
{
    uint64_t id = 0;
    json_get_u64(object, "id", &id);
    return id;
}

/* Prints the answer, or "Node N NEWS", and frees it. */
static void report(const struct invocation *call, cJSON *result, const char *news)
{
    if (call->json) {
        print_json(result, "\n");
    } else {
        printf("Node %" PRIu64 " %s\n", id_in(result), news);
        cJSON_Delete(result);
    }
}

struct newcomer {
    struct cluster_config alone; /* its name and address, checked */
    uint64_t id;                 /* 0 for the next */
    const char *directory;
    char *config_path;
    bool has_key;
    struct key key;
};

static int read_newcomer(const struct invocation *call, struct newcomer *newcomer,
                         struct error *err)
{
    int code = cluster_add_member(&newcomer->alone, call->operands[0], err);
    const char *id = invocation_value(call, "id");
    if (code != 0 ||
        (id != NULL && units_parse_count(id, 1, UINT32_MAX, &newcomer->id, err) != 0)) {
        return ERROR_USAGE;
    }
    const char *output = invocation_value(call, "output");
    newcomer->directory = output != NULL ? output : newcomer->alone.members[0].name;
    newcomer->config_path = memory_printf("%s/" CONFIG_FILE, newcomer->directory);
    if (access(newcomer->config_path, F_OK) == 0) {
        return error_set(err, EEXIST, "%s exists: name another directory with -o",
                         newcomer->config_path);
    }
    const char *key_file = invocation_value(call, "cluster-key");
    newcomer->has_key = key_file != NULL;
    code = key_file != NULL ? key_read(key_file, &newcomer->key, err) : 0;
    if (code == 0 && key_file != NULL && newcomer->key.credential.role != ROLE_NODE) {
        return error_set(err, EINVAL, "%s is a client's key: give a node's " CONFIG_KEY_FILE,
                         key_file);
    }
    return code;
}

static int read_members(const cJSON *result, struct cluster_config *members, struct error *err)
{
    const cJSON *list = json_get(result, "members");
    const cJSON *member = NULL;
    cJSON_ArrayForEach(member, list) {
        const char *name = json_get_string(member, "name");
        const char *address = json_get_string(member, "address");
        int code = config_add_member(members, id_in(member), name != NULL ? name : "",
                                     address != NULL ? address : "", err);
        if (code != 0) {
            return code;
        }
    }
    return 0;
}

static int write_files(const struct newcomer *newcomer, const cJSON *result, struct error *err)
{
    struct cluster_config members = {0};
    int code = read_members(result, &members, err);
    if (code == 0 && mkdir(newcomer->directory, 0700) != 0 && errno != EEXIST) {
        code = error_from_errno(err, "cannot create %s", newcomer->directory);
    }
    if (code == 0 && newcomer->has_key) {
        char *path = memory_printf("%s/" CONFIG_KEY_FILE, newcomer->directory);
        code = key_write(path, &newcomer->key, err);
        free(path);
    }
    if (code == 0) {
        struct buffer text = {0};
        config_print(&text, id_in(result), &members, "");
        code = text_file_create(newcomer->config_path, 0644, buffer_slice(&text), err);
        buffer_free(&text);
    }
    if (code != 0) {
        error_prefix(err, "the node was added; run the command again for its configuration");
    }
    return code;
}

static int add_newcomer(const struct invocation *call, const struct opened *opened,
                        const struct newcomer *newcomer, struct error *err)
{
    cJSON *args = cJSON_CreateObject();
    cJSON_AddStringToObject(args, "name", newcomer->alone.members[0].name);
    cJSON_AddStringToObject(args, "address", newcomer->alone.members[0].address);
    json_add_u64(args, "id", newcomer->id);
    cJSON *result = NULL;
    int code =
        handle_command(opened->handle, &(struct client_request){.name = "member.add", .args = args},
                       &result, NULL, err);
    code = code != 0 ? code : write_files(newcomer, result, err);
    if (code != 0) {
        cJSON_Delete(result);
        return code;
    }
    char *news = memory_printf(
        "is added, and its configuration is %s.\n%sStart it on its host with varve-setup-node, or "
        "'varve node -c'. It "
        "copies the data, and serves as a read replica.\nTo give it a vote: varve member promote "
        "%s",
        newcomer->config_path,
        newcomer->has_key ? "" : "Put a copy of another node's " CONFIG_KEY_FILE " beside that.\n",
        newcomer->alone.members[0].name);
    report(call, result, news);
    free(news);
    return 0;
}

static int add(const struct invocation *call, const struct opened *opened, struct error *err)
{
    struct newcomer newcomer = {0};
    int code = read_newcomer(call, &newcomer, err);
    code = code != 0 ? code : add_newcomer(call, opened, &newcomer, err);
    key_forget(&newcomer.key);
    free(newcomer.config_path);
    return code;
}

static int promote(const struct invocation *call, const struct opened *opened, struct error *err)
{
    int64_t patience = INT64_MAX;
    const char *wait = invocation_value(call, "wait");
    if (wait != NULL && units_parse_duration(wait, &patience, err) != 0) {
        return ERROR_USAGE;
    }
    cJSON *result = NULL;
    int64_t start = meter_now();
    struct error told = {0};
    for (;;) {
        int code = ask(call, opened, "member.promote", &result, err);
        if (code == 0) {
            report(call, result, "is a voter.");
            return 0;
        }
        /* A node that does not answer may have been started a moment ago. */
        int64_t waited = meter_now() - start;
        bool passing =
            code == EAGAIN || code == EBUSY || (code == EHOSTDOWN && waited < START_PATIENCE);
        if (!passing || waited >= patience) {
            return code;
        }
        if (waited >= NANOS_PER_SECOND && strcmp(err->message, told.message) != 0) {
            told = *err;
            struct buffer text = {0};
            text_append_printable(&text, told.message);
            fprintf(stderr, "Waiting, as %.*s.\n", SLICE_ARGS(buffer_slice(&text)));
            buffer_free(&text);
        }
        usleep(5 * POLL_MICROSECONDS);
    }
}

static int remove_member(const struct invocation *call, const struct opened *opened,
                         struct error *err)
{
    cJSON *result = NULL;
    int code = ask(call, opened, "member.remove", &result, err);
    if (code == 0) {
        report(call, result, "is removed. Stop it, and delete its data directory.");
    }
    return code;
}

/* Waits until a node leads in a term after `term`. */
static int await_leader(const struct opened *opened, uint64_t term, uint64_t *leader,
                        struct error *err)
{
    for (int64_t start = meter_now(); meter_now() - start < TRANSFER_PATIENCE;
         usleep(POLL_MICROSECONDS)) {
        cJSON *result = NULL;
        int code = handle_command(opened->handle, &(struct client_request){.name = "leader.get"},
                                  &result, NULL, err);
        if (code != 0) {
            return code;
        }
        uint64_t now_term = 0;
        json_get_u64(result, "term", &now_term);
        *leader = id_in(result);
        cJSON_Delete(result);
        if (now_term > term) {
            return 0;
        }
    }
    return error_set(err, ETIMEDOUT, "the leader has not handed over; see `varve status`");
}

static int transfer(const struct invocation *call, const struct opened *opened, struct error *err)
{
    cJSON *result = NULL;
    int code = ask(call, opened, "leader.transfer", &result, err);
    if (code != 0) {
        return code;
    }
    uint64_t leader = id_in(result);
    uint64_t term = 0;
    json_get_u64(result, "term", &term);
    if (json_get_flag(result, "handing_over")) {
        code = await_leader(opened, term, &leader, err);
    }
    if (code == 0 && leader != id_in(result)) {
        code = error_set(err, EAGAIN,
                         "node %" PRIu64 " did not take over, and node %" PRIu64
                         " was elected: try again",
                         id_in(result), leader);
    }
    if (code != 0) {
        cJSON_Delete(result);
        return code;
    }
    cJSON_DeleteItemFromObjectCaseSensitive(result, "handing_over");
    report(call, result, "leads.");
    return 0;
}

static int run_add(const struct invocation *call, struct error *err)
{
    return cluster_run(call, add, err);
}

static int run_promote(const struct invocation *call, struct error *err)
{
    return cluster_run(call, promote, err);
}

static int run_remove(const struct invocation *call, struct error *err)
{
    return cluster_run(call, remove_member, err);
}

static int run_transfer(const struct invocation *call, struct error *err)
{
    return cluster_run(call, transfer, err);
}

const struct command command_member_add = {
    .name = "member add",
    .operands = "NAME=HOST:PORT",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "add a node to a cluster, and write its configuration",
    .details = "Writes DIR/" CONFIG_FILE ". The node also needs the cluster key beside it, which "
               "--cluster-key copies from any node's " CONFIG_KEY_FILE ".\n"
               "Once started, the node copies the data and is a reader: it serves the past and "
               "does not vote. Leave it so for a read replica, or run 'varve member promote'.",
    .examples = "varve member add d=d.example.com:7400 -o site/d --cluster-key site/a/cluster.key",
    .shared = TAKES_STORE | TAKES_JSON,
    .options =
        (const struct command_option[]){
            {"output", 'o', "DIR", "where to write the node's files (default: NAME)"},
            {"cluster-key", 0, "FILE", "copy the cluster key from this file"},
            {"id", 0, "NUMBER", "the node's id (default: one that was never used)"},
            {0},
        },
    .run = run_add,
};

const struct command command_member_promote = {
    .name = "member promote",
    .operands = "NODE",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "give a node a vote, once it has caught up",
    .details = "NODE is an id or a name. An odd number of voters is best: four survive no more "
               "failures than three.",
    .examples = "varve member promote d",
    .shared = TAKES_STORE | TAKES_JSON,
    .options =
        (const struct command_option[]){
            {"wait", 0, "DURATION", "give up if it has not caught up by then (default: never)"},
            {0},
        },
    .run = run_promote,
};

const struct command command_member_remove = {
    .name = "member remove",
    .operands = "NODE",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "take a node out of a cluster",
    .details = "NODE is an id or a name; it need not be running. A leader hands over first. A "
               "removal that would leave no working majority is refused.",
    .examples = "varve member remove 3",
    .shared = TAKES_STORE | TAKES_JSON,
    .run = run_remove,
};

const struct command command_leader_transfer = {
    .name = "leader transfer",
    .operands = "[NODE]",
    .max_operands = 1,
    .summary = "make another node the leader",
    .details = "NODE is the id or name of a voter; the default is the one that is furthest ahead. "
               "The leader commits what it has first, and mounts see only a short pause.",
    .examples = "varve leader transfer b",
    .shared = TAKES_STORE | TAKES_JSON,
    .run = run_transfer,
};
