#include "tests/sim/sim.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/log.h"
#include "tests/sim/faults/schedule.h"

#define PATIENCE_MS 90000
#define NARROW_PATIENCE_MS 600000
#define POLL_MS 20
#define LONG_PAUSE_FACTOR 10

void sim_fail(struct sim *sim, const char *format, ...)
{
    if (sim_failed(sim)) {
        return;
    }
    va_list args;
    va_start(args, format);
    vsnprintf(sim->failure.message, sizeof sim->failure.message, format, args);
    va_end(args);
    sim->failure.code = EINVAL;
    sim_trace(sim, "FAILED: %s", sim->failure.message);
    error_prefix(&sim->failure, "at %" PRIu64 " ms", sim_now_ms(sim));
}

bool sim_failed(const struct sim *sim)
{
    return sim->failure.code != 0;
}

void sim_trace(const struct sim *sim, const char *format, ...)
{
    if (!log_enabled(LOG_LEVEL_INFO)) {
        return;
    }
    char text[512];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    log_info("[%" PRIu64 " ms] %s", sim_now_ms(sim), text);
}

bool sim_has(const struct sim *sim, enum feature feature)
{
    return scenario_has(sim->scenario, feature);
}

uint64_t sim_below(struct sim *sim, uint64_t bound)
{
    return rng_below(sim->rng, bound);
}

bool sim_one_in(struct sim *sim, uint64_t bound)
{
    return sim_below(sim, bound) == 0;
}

uint64_t sim_now_ms(const struct sim *sim)
{
    return (uint64_t)(fake_world_now(sim->cluster->world) / NANOS_PER_MS);
}

struct sim_node *sim_node_of(struct sim *sim, const struct fake_node *node)
{
    return &sim->nodes[node - sim->cluster->nodes];
}

uint64_t sim_pause_ms(struct sim *sim, uint64_t limit_ms)
{
    bool slow = sim->phase == PHASE_FAULTS && sim_has(sim, FEATURE_LONG_FAULTS);
    return sim_below(sim, slow ? LONG_PAUSE_FACTOR * limit_ms : limit_ms);
}

void sim_step(struct sim *sim)
{
    fake_world_step(sim->cluster->world, POLL_MS);
    schedule_step(sim);
}

void sim_sleep(struct sim *sim, uint64_t ms)
{
    for (uint64_t end = sim_now_ms(sim) + ms; !sim_failed(sim) && sim_now_ms(sim) < end;) {
        sim_step(sim);
    }
}

uint64_t sim_deadline(const struct sim *sim)
{
    bool narrow = sim_has(sim, FEATURE_NARROW_LINKS) || sim_has(sim, FEATURE_WIDE_AREA);
    uint64_t start = sim->phase == PHASE_FAULTS ? schedule_end_ms(sim) : sim_now_ms(sim);
    return start + (narrow ? NARROW_PATIENCE_MS : PATIENCE_MS);
}

static void trace_nodes(struct sim *sim)
{
    for (size_t i = 0; i < sim->cluster->count; i++) {
        struct replica *replica = sim->cluster->nodes[i].replica;
        if (replica != NULL) {
            struct replica_stats stats = replica_stats(replica);
            sim_trace(sim,
                      "node %zu: term %" PRIu64 ", leader %" PRIu64 ", committed %" PRIu64
                      ", applied %" PRIu64 ", %" PRIu64 " bytes free. %s",
                      i + 1, stats.term, stats.leader, stats.committed, stats.applied,
                      stats.available, stats.problem);
        }
    }
}

bool sim_in_time(struct sim *sim, uint64_t deadline, const char *what)
{
    if (!sim_failed(sim) && sim_now_ms(sim) > deadline) {
        trace_nodes(sim);
        sim_fail(sim, "%s failed to %s",
                 sim->phase == PHASE_MAJORITY ? "a sound majority" : "a sound cluster", what);
    }
    return !sim_failed(sim);
}

void sim_await(struct sim *sim, bool (*reached)(struct sim *sim), const char *what)
{
    uint64_t deadline = sim_deadline(sim);
    while (sim_in_time(sim, deadline, what) && !reached(sim)) {
        sim_sleep(sim, POLL_MS);
    }
}

int sim_call(struct sim *sim, struct fake_client *client, const struct op *op,
             struct fake_call *answer)
{
    struct fake_call call = {.result.code = ECANCELED};
    if (!sim_failed(sim)) {
        char what[64];
        snprintf(what, sizeof what, "answer operation %d %.*s", (int)op->type,
                 SLICE_ARGS(op->name));
        uint64_t deadline = sim_deadline(sim);
        session_submit(client->session, op, fake_call_done, &call);
        while (!call.done && sim_in_time(sim, deadline, what)) {
            sim_step(sim);
        }
    }
    if (!call.done) {
        fake_client_crash(client, FAKE_KILL);
    }
    int code = call.result.code;
    if (answer != NULL) {
        *answer = call;
    } else {
        fake_call_free(&call);
    }
    return code;
}

uint64_t sim_require(struct sim *sim, struct fake_client *client, const struct op *op)
{
    struct fake_call answer;
    if (sim_call(sim, client, op, &answer) != 0) {
        sim_fail(sim, "operation %d %.*s gave code %d: %.*s", (int)op->type, SLICE_ARGS(op->name),
                 answer.result.code, SLICE_ARGS(answer.result.text));
    }
    uint64_t ino = answer.result.attributes.ino;
    fake_call_free(&answer);
    return ino;
}

struct op sim_command(const char *name, const char *args, uint32_t flags)
{
    return (struct op){OP_COMMAND, flags, .name = slice_of_string(name),
                       .name2 = slice_of_string(args)};
}
