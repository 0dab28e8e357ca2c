/* A client that has never seen the cluster: it writes a file, syncs it and reads it back. */
#include <sys/stat.h>

#include "base/memory.h"
#include "tests/sim/actors/actors.h"

/* Too much for one packet, or to compress away. */
#define FILE_SIZE 5000
#define FILE_NAME "visitor"
#define RETRY_MS 200
#define FULL_ROUNDS 2

void visitor_arrive(struct sim *sim, struct fake_client *client, uint64_t timeout_ms)
{
    fake_client_init(client, sim->cluster);
    fake_client_start(client, timeout_ms);
    /* A client that has never reached the cluster does not wait for it. */
    uint64_t deadline = sim_deadline(sim);
    while (sim_call(sim, client, &(struct op){.type = OP_STATFS}, NULL) != 0 &&
           sim_in_time(sim, deadline, "admit a new client")) {
        sim_sleep(sim, RETRY_MS);
    }
}

static void on_closed(void *arg, const struct error *failure)
{
    (void)failure;
    *(bool *)arg = true;
}

void visitor_leave(struct sim *sim, struct fake_client *client)
{
    bool closed = false;
    uint64_t deadline = sim_deadline(sim);
    if (!sim_failed(sim)) {
        session_close(client->session, on_closed, &closed);
    }
    while (!closed && sim_in_time(sim, deadline, "let a client leave")) {
        sim_step(sim);
    }
    fake_client_crash(client, FAKE_KILL);
}

/* It takes the leader a moment to learn that the disks have room again. */
uint64_t visitor_change(struct sim *sim, struct fake_client *client, const struct op *op)
{
    struct fake_call answer;
    uint64_t deadline = sim_deadline(sim);
    while (sim_call(sim, client, op, &answer) == ENOSPC && scenario_may_lack_space(sim->scenario) &&
           sim_in_time(sim, deadline, "find room for a change")) {
        fake_call_free(&answer);
        sim_sleep(sim, RETRY_MS);
    }
    if (answer.result.code != 0) {
        sim_fail(sim, "a new client's change failed: %.*s", SLICE_ARGS(answer.result.text));
    }
    uint64_t ino = answer.result.attributes.ino;
    fake_call_free(&answer);
    return ino;
}

static struct slice content_of(uint8_t bytes[FILE_SIZE])
{
    rng_fill(&(struct rng){0}, bytes, FILE_SIZE);
    return slice_of(bytes, FILE_SIZE);
}

static void check_file(struct sim *sim, struct fake_client *client)
{
    uint8_t bytes[FILE_SIZE];
    struct op lookup = {OP_LOOKUP, .ino = FS_ROOT_INO, .name = slice_of_string(FILE_NAME)};
    struct op read = {OP_READ, .ino = sim_require(sim, client, &lookup), .length = FILE_SIZE + 1};
    struct fake_call answer;
    sim_call(sim, client, &read, &answer);
    if (!slice_equal(answer.result.data, content_of(bytes))) {
        sim_fail(sim, "a new client did not read what it wrote: code %d", answer.result.code);
    }
    fake_call_free(&answer);
}

void visitor_run(struct sim *sim)
{
    uint8_t bytes[FILE_SIZE];
    struct op create = {OP_CREATE, .ino = FS_ROOT_INO, .name = slice_of_string(FILE_NAME),
                        .mode = S_IFREG | 0644};
    struct fake_client client;
    visitor_arrive(sim, &client, 0);
    uint64_t ino = visitor_change(sim, &client, &create);
    visitor_change(sim, &client, &(struct op){OP_WRITE, .ino = ino, .data = content_of(bytes)});
    sim_require(sim, &client, &(struct op){.type = OP_SYNC});
    check_file(sim, &client);
    visitor_leave(sim, &client);
}

static void fill_majority(struct sim *sim, uint64_t bytes_left)
{
    for (size_t i = 0; i < sim->cluster->count; i++) {
        if (!sim->nodes[i].outside) {
            fake_disk_fill(sim->cluster->nodes[i].process, bytes_left);
        }
    }
}

void visitor_read_on_full_disks(struct sim *sim)
{
    sim_trace(sim, "visitor: the majority's disks are full");
    fill_majority(sim, 0);
    for (int round = 0; round < FULL_ROUNDS && !sim_failed(sim); round++) {
        for (size_t i = 0; i < sim->cluster->count; i++) {
            if (!sim->nodes[i].outside && sim_one_in(sim, 2)) {
                fake_node_crash(&sim->cluster->nodes[i], FAKE_POWER_CUT);
            }
        }
        struct fake_client client;
        visitor_arrive(sim, &client, 0);
        check_file(sim, &client);
        visitor_leave(sim, &client);
    }
    fill_majority(sim, UINT64_MAX);
}
