/* varve status: who leads, how each node is, and what to do about any trouble. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/json.h"
#include "base/memory.h"
#include "base/text.h"
#include "base/units.h"
#include "cli/cluster/cluster.h"
#include "cli/meter.h"
#include "cli/print.h"
#include "cli/table.h"

#define RETRY_MICROSECONDS 100000

static void add_text(struct table *table, const cJSON *node, const char *key)
{
    const char *text = json_get_string(node, key);
    table_add(table, "%s", text != NULL && *text != '\0' ? text : "-");
}

static void print_nodes(const cJSON *status)
{
    struct table table = table_with_headings("ID NAME ADDRESS ROLE STATE APPLIED LAG FREE");
    const cJSON *nodes = json_get(status, "nodes");
    const cJSON *node;
    cJSON_ArrayForEach(node, nodes) {
        uint64_t id = 0, applied = 0, lag = 0, available = 0;
        json_get_u64(node, "id", &id);
        table_add(&table, "%" PRIu64, id);
        add_text(&table, node, "name");
        add_text(&table, node, "address");
        add_text(&table, node, "role");
        add_text(&table, node, "state");
        const char *state = json_get_string(node, "state");
        if (state == NULL || strcmp(state, "down") == 0) {
            table_add(&table, "-");
            table_add(&table, "-");
            table_add(&table, "-");
            continue;
        }
        json_get_u64(node, "applied", &applied);
        json_get_u64(node, "lag", &lag);
        json_get_u64(node, "available", &available);
        table_add(&table, "%" PRIu64, applied);
        table_add(&table, "%" PRIu64, lag);
        table_add(&table, "%s", units_format_size(available).text);
    }
    table_finish(&table);
}

static bool is_healthy(const cJSON *status)
{
    uint64_t leader = 0;
    json_get_u64(status, "leader", &leader);
    return leader != 0 && cJSON_GetArraySize(json_get(status, "problems")) == 0;
}

static void print_verdict(const cJSON *status)
{
    struct buffer text = {0};
    buffer_printf(&text, "\n%s", is_healthy(status) ? "The cluster is healthy.\n" : "");
    const cJSON *problems = json_get(status, "problems");
    const cJSON *problem;
    cJSON_ArrayForEach(problem, problems) {
        buffer_printf(&text, "! ");
        text_append_printable(&text, cJSON_IsString(problem) ? problem->valuestring : "");
        buffer_printf(&text, "\n");
    }
    fputs((const char *)text.data, stdout);
    buffer_free(&text);
}

static int ask(const struct invocation *call, char **text, struct error *err)
{
    struct opened opened;
    int code = cluster_open(call, &opened, err);
    if (code == 0) {
        code = varve_cluster_status(opened.handle, text, err);
        opened_close(&opened, 0, NULL);
    }
    return code;
}

/* Returns whether every node has caught up. Under load some node always lags a little, so the first
 * healthy answer sets `mark` to the highest applied index, and later answers are compared with
 * that. */
static bool has_caught_up(const cJSON *status, uint64_t *mark)
{
    uint64_t least = UINT64_MAX, most = 0;
    const cJSON *nodes = json_get(status, "nodes");
    const cJSON *node;
    cJSON_ArrayForEach(node, nodes) {
        uint64_t applied = 0;
        json_get_u64(node, "applied", &applied);
        least = MIN(least, applied);
        most = MAX(most, applied);
    }
    *mark = *mark != 0 ? *mark : most;
    return least >= *mark;
}

static int judge(const struct invocation *call, const cJSON *status, uint64_t *mark,
                 struct error *err)
{
    bool waiting = invocation_has(call, "wait");
    if ((waiting || invocation_has(call, "check")) && !is_healthy(status)) {
        return error_set(err, EAGAIN, "%s is not healthy", call->store);
    }
    if (waiting && !has_caught_up(status, mark)) {
        return error_set(err, EAGAIN, "a node of %s has not caught up yet", call->store);
    }
    return 0;
}

static bool may_pass(int code)
{
    return code == EAGAIN || code == ECONNREFUSED || code == ECONNRESET || code == ETIMEDOUT ||
           code == EHOSTUNREACH || code == ENETUNREACH;
}

static int run_status(const struct invocation *call, struct error *err)
{
    int64_t patience = 0;
    const char *wait = invocation_value(call, "wait");
    if (wait != NULL && units_parse_duration(wait, &patience, err) != 0) {
        return ERROR_USAGE;
    }
    int64_t began = meter_now();
    uint64_t mark = 0;
    for (;;) {
        char *text = NULL;
        int code = ask(call, &text, err);
        cJSON *status = code == 0 ? json_parse(slice_of_string(text)) : NULL;
        code = code != 0 ? code : judge(call, status, &mark, err);
        bool last = !may_pass(code) || meter_now() - began >= patience;
        if (last && status != NULL && call->json) {
            print_json_text(slice_of_string(text), "\n");
        } else if (last && status != NULL) {
            print_nodes(status);
            print_verdict(status);
        }
        cJSON_Delete(status);
        free(text);
        if (last) {
            return code;
        }
        usleep(RETRY_MICROSECONDS);
    }
}

const struct command command_status = {
    .name = "status",
    .summary = "show a cluster's nodes, and what is wrong",
    .details = "Any one live node answers, also without a quorum. APPLIED is the log entry up to "
               "which a node can serve, and LAG how many it is behind.\n"
               "The exit status is 0 if a node answered. With --check or --wait it is 0 only if "
               "the cluster has a leader and no problem.",
    .examples = "varve status\nvarve status --wait 5m && echo 'safe to restart the next node'",
    .shared = TAKES_STORE | TAKES_JSON,
    .options =
        (const struct command_option[]){
            {"check", 0, NULL, "fail unless the cluster is healthy"},
            {"wait", 0, "DURATION",
             "wait up to this long until it is, and every node has caught up"},
            {0},
        },
    .run = run_status,
};
