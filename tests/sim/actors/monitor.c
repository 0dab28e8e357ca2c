/* Stalls the commits of a healthy cluster in ways that let its probes through. A sync must then end
 * soon after its timeout, and `status` must name a problem, until the cause is gone. */
#include <sys/stat.h>

#include "base/json.h"
#include "base/memory.h"
#include "tests/sim/actors/actors.h"
#include "tests/sim/faults/fault.h"

#define TIMEOUT_MS 2000
/* How long after the start of a stall a sync may last, and `status` may say that all is well. */
#define NOTICE_ELECTIONS 40
#define POLL_MS 500
/* More than a full disk can have set aside for the log. */
#define FILE_SIZE (256 * KIB)

static bool is_healthy(struct sim *sim, struct fake_client *client)
{
    struct op op = sim_command("status", "{}", OP_ANY_NODE);
    struct fake_call answer;
    int code = sim_call(sim, client, &op, &answer);
    sim_trace(sim, "monitor: status: %.*s", SLICE_ARGS(answer.result.text));
    cJSON *status = code == 0 ? json_parse(answer.result.text) : NULL;
    bool healthy = status != NULL && cJSON_GetArraySize(json_get(status, "problems")) == 0;
    cJSON_Delete(status);
    fake_call_free(&answer);
    return healthy;
}

static void await_health(struct sim *sim, struct fake_client *client)
{
    uint64_t deadline = sim_deadline(sim);
    while (sim_in_time(sim, deadline, "report that it is healthy") && !is_healthy(sim, client)) {
        sim_sleep(sim, POLL_MS);
    }
}

static void set_stall(struct sim *sim, uint64_t kind, bool on)
{
    const struct fake_node *leader = fake_cluster_leader(sim->cluster);
    for (size_t i = 0; i < sim->cluster->count; i++) {
        struct fake_node *node = &sim->cluster->nodes[i];
        for (size_t j = 0; kind == 0 && j < sim->cluster->count; j++) {
            fake_path(node->process, sim->cluster->nodes[j].process)->largest_frame =
                on ? LARGEST_FRAME : 0;
        }
        if (kind == 1) {
            fake_disk_fail_syncs(node->process, on && node != leader ? EIO : 0);
        } else if (kind == 2) {
            fake_disk_fill(node->process, on && node != leader ? 0 : UINT64_MAX);
        }
    }
}

/* Returns the sync's code. */
static int write_in_stall(struct sim *sim, struct fake_client *client, uint64_t ino, uint64_t kind)
{
    struct blob *bytes = blob_new(FILE_SIZE);
    rng_fill(sim->rng, bytes->data, bytes->size);
    sim_trace(sim, "monitor: stall of kind %u", (unsigned)kind);
    set_stall(sim, kind, true);
    session_write(client->session, ino, 0, blob_slice(bytes));
    blob_unref(bytes);
    return sim_call(sim, client, &(struct op){.type = OP_SYNC}, NULL);
}

static void check_stall(struct sim *sim, struct fake_client *client, uint64_t ino)
{
    uint64_t kind = sim_below(sim, 3);
    uint64_t limit =
        sim_now_ms(sim) + NOTICE_ELECTIONS * sim->cluster->settings.consensus.election_timeout_ms;
    int code = write_in_stall(sim, client, ino, kind);
    sim_trace(sim, "monitor: the sync gave code %d", code);
    sim->counts[COUNT_TIMEOUTS] += code == ETIMEDOUT;
    if (code != 0 && sim_now_ms(sim) > limit) {
        sim_fail(sim, "a sync ended long after its timeout");
    } else if (code == 0 && kind != 2) {
        sim_fail(sim, "a sync succeeded that no majority can have stored");
    }
    while (!sim_failed(sim) && is_healthy(sim, client)) {
        if (sim_now_ms(sim) > limit) {
            sim_fail(sim, "`status` names no problem, though nothing can be committed");
        }
        sim_sleep(sim, POLL_MS);
    }
    set_stall(sim, kind, false);
}

void monitor_run(struct sim *sim)
{
    size_t members = 0;
    for (size_t i = 0; i < sim->cluster->count; i++) {
        members += !sim->nodes[i].retired;
        if (sim->nodes[i].retired) {
            fake_node_stop(&sim->cluster->nodes[i]);
        }
    }
    struct fake_client client;
    visitor_arrive(sim, &client, TIMEOUT_MS);
    await_health(sim, &client);
    struct op create = {OP_CREATE, .ino = FS_ROOT_INO, .name = slice_of_string("monitor"),
                        .mode = S_IFREG | 0644};
    uint64_t ino = visitor_change(sim, &client, &create);
    sim_require(sim, &client, &(struct op){.type = OP_SYNC});
    if (!sim_failed(sim) && members > 1) {
        check_stall(sim, &client, ino);
    }
    await_health(sim, &client);
    fake_client_crash(&client, FAKE_KILL);
}
