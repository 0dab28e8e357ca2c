/* A local store is checked right here. A cluster's nodes check their own stores, one after another,
 * each over a session of its own. A repair is a series of checks, each of which mends what it finds
 * and so may uncover more; only the last one's findings are told. */
#include "node/check/check.h"

#include <assert.h>
#include <stdlib.h>
#include <time.h>

#include "base/memory.h"
#include "client/handle.h"
#include "client/location.h"
#include "node/config.h"

#define NODE_TIMEOUT_MS 5000
#define REPAIR_ROUNDS_MAX 16
#define COPY_POLL_MS 100
#define COPY_PATIENCE_MS 30000

static_assert((int)VARVE_DAMAGED_OBJECT == FINDING_OBJECT &&
                  (int)VARVE_DAMAGED_PATH == FINDING_PATH &&
                  (int)VARVE_DAMAGED_COMMIT == FINDING_COMMIT &&
                  (int)VARVE_DAMAGED_INDEX == FINDING_INDEX,
              "findings keep their kind");

struct checking {
    struct varve *handle;
    struct varve_check_options options;
    struct varve_checked totals;

    /* The node at hand, if the store is a cluster. */
    uint64_t node;
    const char *address;
    struct session *session;
};

/* One check of one store. */
struct round {
    cJSON *findings;
    uint64_t objects;
    uint64_t bytes;
    uint64_t damaged;
    bool index_damaged;
    bool copying;
    uint64_t copy_progress;
    bool finished;
    uint64_t run;
};

static int show_progress(const struct checking *checking, const struct round *round,
                         uint64_t total_objects, struct error *err)
{
    struct varve_progress progress = {
        .items = round->objects, .bytes = round->bytes, .total_items = total_objects};
    const struct varve_check_options *options = &checking->options;
    if (options->progress != NULL && !options->progress(options->arg, &progress)) {
        return error_set(err, ECANCELED, "the check was interrupted");
    }
    return 0;
}

static int take_page(const struct checking *checking, cJSON *page, struct round *round,
                     struct error *err)
{
    uint64_t total_objects = 0;
    json_get_u64(page, "objects", &round->objects);
    json_get_u64(page, "total_objects", &total_objects);
    json_get_u64(page, "bytes", &round->bytes);
    json_get_u64(page, "damaged", &round->damaged);
    round->copying = json_get_u64(page, "copying", &round->copy_progress);
    round->index_damaged = json_get_flag(page, "index_damaged");
    round->finished = round->copying || json_get_flag(page, "finished");
    cJSON *findings = json_get(page, "findings");
    while (cJSON_IsArray(findings) && findings->child != NULL) {
        uint64_t kind = 0;
        round->index_damaged |=
            json_get_u64(findings->child, "kind", &kind) && kind == FINDING_INDEX;
        cJSON_AddItemToArray(round->findings, cJSON_DetachItemFromArray(findings, 0));
    }
    return show_progress(checking, round, total_objects, err);
}

static int ask_node(const struct checking *checking, struct round *round, cJSON **page,
                    struct error *err)
{
    const uint8_t *key = handle_key(checking->handle);
    struct client_request request = {.name = "check",
                                     .args = cJSON_CreateObject(),
                                     .flags = OP_ANY_NODE,
                                     .session = checking->session};
    json_add_u64(request.args, "node", checking->node);
    cJSON_AddBoolToObject(request.args, "repair", checking->options.repair);
    if (round->run != 0) {
        json_add_u64(request.args, "run", round->run);
    } else if (key != NULL) {
        request.data = slice_of(key, VOLUME_KEY_SIZE);
    }
    int code = handle_command(checking->handle, &request, page, NULL, err);
    json_get_u64(*page, "run", &round->run);
    return code;
}

static int run_round(const struct checking *checking, struct round *round, struct error *err)
{
    cJSON_Delete(round->findings);
    *round = (struct round){.findings = cJSON_CreateArray()};
    struct store *store = handle_store(checking->handle);
    struct check_settings settings = {.key = handle_key(checking->handle)};
    struct check *check = store != NULL ? check_new(store, &settings) : NULL;
    int code = 0;
    while (code == 0 && !round->finished) {
        cJSON *page = check != NULL ? cJSON_CreateObject() : NULL;
        code = check != NULL ? check_step(check, page, err) : ask_node(checking, round, &page, err);
        code = code != 0 ? code : take_page(checking, page, round, err);
        cJSON_Delete(page);
    }
    check_free(check);
    return code;
}

/* Runs a round, first waiting for as long as the node's copy of a peer's store gets on. */
static int run_round_after_copy(const struct checking *checking, struct round *round, bool *rebuilt,
                                struct error *err)
{
    uint64_t progress = 0;
    for (uint64_t waited = 0;; waited += COPY_POLL_MS) {
        int code = run_round(checking, round, err);
        *rebuilt |= round->index_damaged;
        waited = round->copy_progress != progress ? 0 : waited;
        progress = round->copy_progress;
        if (code != 0 || !round->copying || waited > COPY_PATIENCE_MS) {
            return code;
        }
        nanosleep(&(struct timespec){.tv_nsec = COPY_POLL_MS * NANOS_PER_MS}, NULL);
    }
}

static int repair_node(struct checking *checking, struct round *round, struct error *err)
{
    bool rebuilt = false;
    int code = run_round_after_copy(checking, round, &rebuilt, err);
    bool helped = true;
    for (int i = 0; code == 0 && helped && round->damaged > 0 && i < REPAIR_ROUNDS_MAX; i++) {
        struct round before = *round;
        round->findings = NULL;
        code = run_round_after_copy(checking, round, &rebuilt, err);
        helped = !cJSON_Compare(before.findings, round->findings, true) ||
                 before.damaged != round->damaged;
        cJSON_Delete(before.findings);
        uint64_t objects_before = before.damaged - before.index_damaged;
        if (code == 0 && !round->copying && objects_before > round->damaged) {
            checking->totals.repaired += objects_before - round->damaged;
        }
    }
    checking->totals.repaired += code == 0 && rebuilt && !round->index_damaged && !round->copying;
    return code;
}

static void tell(const struct checking *checking, struct varve_finding finding)
{
    finding.node = checking->node;
    if (checking->options.found != NULL) {
        checking->options.found(checking->options.arg, &finding);
    }
}

static void tell_findings(const struct checking *checking, const struct round *round)
{
    const cJSON *entry = NULL;
    cJSON_ArrayForEach(entry, round->findings) {
        struct buffer name = {0};
        uint64_t kind = 0;
        struct varve_finding finding = {.volume = json_get_string(entry, "volume")};
        if (json_get_u64(entry, "kind", &kind) && json_get_bytes(entry, "name", &name) &&
            json_get_i64(entry, "time", &finding.time) && finding.volume != NULL) {
            finding.kind = (uint32_t)kind;
            finding.name = (const char *)name.data;
            tell(checking, finding);
        }
        buffer_free(&name);
    }
}

static int check_store(struct checking *checking, struct error *err)
{
    struct round round = {0};
    int code = checking->options.repair && checking->session != NULL
                   ? repair_node(checking, &round, err)
                   : run_round(checking, &round, err);
    if (code == 0 && round.copying && round.index_damaged) {
        round.damaged = 1;
        tell(checking, (struct varve_finding){.kind = VARVE_DAMAGED_INDEX,
                                              .volume = "",
                                              .name = "the store's index is damaged"});
    } else if (code == 0 && round.copying) {
        code = error_set(err, EAGAIN, "it is copying the data from another node");
    }
    tell_findings(checking, &round);
    checking->totals.damaged += round.damaged;
    checking->totals.objects += round.objects;
    checking->totals.bytes += round.bytes;
    checking->totals.stores += code == 0;
    cJSON_Delete(round.findings);
    return code;
}

static void open_session(void *arg)
{
    struct checking *checking = arg;
    struct session_settings settings = {.addresses = &checking->address,
                                        .address_count = 1,
                                        .volume = "",
                                        .timeout_ms = NODE_TIMEOUT_MS};
    checking->session = session_new(loop_runtime(handle_loop(checking->handle)),
                                    handle_network(checking->handle), &settings);
}

static void close_session(void *arg)
{
    session_free(((struct checking *)arg)->session);
}

static int check_node(struct checking *checking, const cJSON *node, struct error *err)
{
    const char *state = json_get_string(node, "state");
    checking->address = json_get_string(node, "address");
    if (!json_get_u64(node, "id", &checking->node) || checking->address == NULL || state == NULL) {
        return error_set(err, ERROR_MALFORMED, "the cluster's status is malformed");
    }
    struct error why;
    int code = error_set(&why, EHOSTDOWN, "it does not answer");
    if (!slice_equal(slice_of_string(state), slice_of_string("down"))) {
        handle_call(checking->handle, open_session, checking);
        code = check_store(checking, &why);
        handle_call(checking->handle, close_session, checking);
    }
    if (code == ECANCELED) {
        return error_set(err, code, "%s", why.message);
    }
    if (code != 0) {
        checking->totals.unchecked++;
        tell(checking,
             (struct varve_finding){.kind = VARVE_UNCHECKED, .volume = "", .name = why.message});
    }
    return 0;
}

static int check_cluster(struct checking *checking, struct error *err)
{
    const struct client_request request = {.name = "status", .flags = OP_ANY_NODE};
    cJSON *status = NULL;
    int code = handle_command(checking->handle, &request, &status, NULL, err);
    const cJSON *nodes = json_get(status, "nodes");
    const cJSON *node = NULL;
    cJSON_ArrayForEach(node, nodes) {
        code = code != 0 ? code : check_node(checking, node, err);
    }
    cJSON_Delete(status);
    if (code == 0 && checking->totals.stores == 0) {
        return error_set(err, EHOSTDOWN, "no node could be checked; see 'varve status'");
    }
    return code;
}

int varve_check(struct varve *handle, const struct varve_check_options *options,
                struct varve_checked *checked, varve_error *err)
{
    struct checking checking = {.handle = handle};
    if (options != NULL) {
        checking.options = *options;
    }
    int code = varve_commit(handle, err);
    if (code == 0) {
        code = handle_store(handle) != NULL ? check_store(&checking, err)
                                            : check_cluster(&checking, err);
        if (code != 0) {
            error_about(err, handle_name(handle));
        }
    }
    *checked = checking.totals;
    return code;
}

int varve_salvage(const char *store, varve_error *err)
{
    if (location_kind(store) != VARVE_LOCAL) {
        return error_set(err, ENOTSUP, "%s: only a local store can be salvaged", store);
    }
    /* The node would serve whatever records were left as if they were the cluster's. */
    int code = config_refuse_node_store(store, err);
    return code != 0 ? code : store_salvage(store, err);
}
