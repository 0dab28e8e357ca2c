/* The administrator: one command at a time, at random moments. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "tests/sim/sim.h"

#define SIM_MEMBERS_MIN 3
#define SIM_MEMBERS_MAX 5

/* What is to be done with `subject` next. */
enum plan {
    PLAN_NONE,
    PLAN_ADD,
    PLAN_PROMOTE,
    PLAN_REMOVE,
};

struct admin {
    struct sim *sim;
    struct fake_client client;
    struct timer *timer;
    bool waiting;
    enum plan plan;
    struct fake_node *subject;
};

static void run(struct admin *admin, const char *name, const char *args, session_done_fn *done)
{
    sim_trace(admin->sim, "admin: %s %s", name, args);
    struct op op = {.type = OP_COMMAND, .name = slice_of_string(name)};
    op.name2 = slice_of_string(args);
    op.flags = strcmp(name, "history.prune") == 0 ? OP_ONCE : 0;
    admin->waiting = true;
    session_submit(admin->client.session, &op, done, admin);
}

/* False if the simulator is being torn down. */
static bool answered(struct admin *admin, const struct op_result *result, uint64_t pause_ms)
{
    sim_trace(admin->sim, "admin: code %d %.*s", result->code, SLICE_ARGS(result->text));
    admin->waiting = false;
    if (admin->client.session != NULL) {
        timer_start(admin->timer, sim_below(admin->sim, pause_ms));
    }
    return admin->client.session != NULL;
}

/* It may be refused, if no successor is fit. */
static void on_handed_over(void *arg, const struct op_result *result)
{
    answered(arg, result, 3000);
}

/* A leader whose clock has been set back refuses a time that it takes for the future. */
static void on_pruned(void *arg, const struct op_result *result)
{
    struct admin *admin = arg;
    if (answered(admin, result, 3000) && result->code != 0 && result->code != ERANGE) {
        sim_fail(admin->sim, "pruning failed: %.*s", SLICE_ARGS(result->text));
    }
    admin->sim->counts.prunes += result->code == 0;
}

/* A change is refused while it would be unsafe, and is then tried again. */
static void on_changed(void *arg, const struct op_result *result)
{
    struct admin *admin = arg;
    struct sim *sim = admin->sim;
    bool gone = admin->plan == PLAN_REMOVE && result->code == ENOENT;
    if (!answered(admin, result, 500) || (result->code != 0 && !gone)) {
        return;
    }
    sim->counts.member_changes++;
    size_t index = (size_t)(admin->subject - sim->cluster->nodes);
    struct error err;
    if (admin->plan == PLAN_ADD) {
        sim->retired[index] = false;
        /* If a fault strikes it as it starts, that fault's healing starts it again. */
        if (fake_node_start(admin->subject, &err) != 0 &&
            !fake_process_crashed(admin->subject->process)) {
            sim_fail(sim, "a new node did not start: %s", err.message);
        }
    } else if (admin->plan == PLAN_REMOVE) {
        sim->retired[index] = true;
    }
    admin->plan = admin->plan == PLAN_ADD ? PLAN_PROMOTE : PLAN_NONE;
}

static void follow_plan(struct admin *admin)
{
    char args[128];
    uint64_t id = admin->subject->id;
    if (admin->plan == PLAN_ADD) {
        snprintf(args, sizeof args,
                 "{\"id\":%" PRIu64 ",\"name\":\"node%" PRIu64 "\",\"address\":\"%s\"}", id, id,
                 admin->subject->address);
        run(admin, "member.add", args, on_changed);
    } else {
        snprintf(args, sizeof args, "{\"node\":\"%" PRIu64 "\"}", id);
        run(admin, admin->plan == PLAN_PROMOTE ? "member.promote" : "member.remove", args,
            on_changed);
    }
}

static void plan_change(struct admin *admin)
{
    struct sim *sim = admin->sim;
    struct fake_cluster *cluster = sim->cluster;
    size_t members = 0;
    for (size_t i = 0; i < cluster->count; i++) {
        if (!sim->retired[i] && sim_below(sim, ++members) == 0) {
            admin->subject = &cluster->nodes[i];
        }
    }
    bool grow = members == SIM_MEMBERS_MIN || (members < SIM_MEMBERS_MAX && sim_below(sim, 2) == 0);
    admin->plan = grow ? PLAN_ADD : PLAN_REMOVE;
    if (grow) {
        sim->retired[cluster->count] = true;
        admin->subject = fake_cluster_grow(cluster);
    }
}

/* Everything but the present, or but the last second by the administrator's clock. */
static void prune(struct admin *admin)
{
    int64_t wall = runtime_wall(fake_runtime(admin->client.process));
    int64_t before = sim_below(admin->sim, 2) == 0 ? wall - NANOS_PER_SECOND : INT64_MAX;
    char args[64];
    snprintf(args, sizeof args, "{\"before\":\"%" PRId64 "\"}", before);
    run(admin, "history.prune", args, on_pruned);
}

static void on_timer(void *arg)
{
    struct admin *admin = arg;
    struct sim *sim = admin->sim;
    uint64_t choice = sim_below(sim, 6);
    if (admin->plan == PLAN_NONE && !sim->ending && choice == 0 &&
        sim->cluster->count < FAKE_NODES_MAX) {
        plan_change(admin);
    }
    if (admin->plan != PLAN_NONE) {
        follow_plan(admin);
    } else if (!sim->ending && choice == 1) {
        run(admin, "leader.transfer", "{}", on_handed_over);
    } else if (!sim->ending) {
        prune(admin);
    }
}

void admin_start(struct sim *sim)
{
    struct admin *admin = sim->admin = NEW(struct admin);
    admin->sim = sim;
    fake_client_init(&admin->client, sim->cluster);
    fake_client_start(&admin->client, 0);
    sim_call(sim, admin->client.session, &(struct op){.type = OP_STATFS});
    admin->timer = timer_new(fake_runtime(admin->client.process), on_timer, admin);
    timer_start(admin->timer, sim_below(sim, 3000));
}

bool admin_finished(const struct sim *sim)
{
    return !sim->admin->waiting && sim->admin->plan == PLAN_NONE;
}

void admin_free(struct sim *sim)
{
    fake_client_crash(&sim->admin->client, FAKE_KILL);
    timer_free(sim->admin->timer);
    free(sim->admin);
}
