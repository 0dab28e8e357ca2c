/* The administrator: one command at a time, at random moments. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "tests/sim/actors/actors.h"
#include "tests/sim/faults/fault.h"
#include "tests/sim/timeline.h"

#define SIM_MEMBERS_MIN 3
#define SIM_MEMBERS_MAX 5
#define PAUSE_MS 2000
#define RETRY_MS 500

/* What is to be done with `subject` next. */
enum plan {
    PLAN_NONE,
    PLAN_ADD,
    PLAN_REJOIN, /* it was wiped: wait until it has been taken in again */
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

static void run(struct admin *admin, struct op op, session_done_fn *done)
{
    sim_trace(admin->sim, "admin: %.*s %.*s", SLICE_ARGS(op.name), SLICE_ARGS(op.name2));
    admin->waiting = true;
    session_submit(admin->client.session, &op, done, admin);
}

/* False if the simulator is being torn down. */
static bool answered(struct admin *admin, const struct op_result *result, uint64_t pause_ms)
{
    sim_trace(admin->sim, "admin: code %d %.*s", result->code, SLICE_ARGS(result->text));
    admin->waiting = false;
    if (admin->client.session != NULL) {
        timer_start(admin->timer, sim_pause_ms(admin->sim, pause_ms));
    }
    return admin->client.session != NULL;
}

/* It may be refused, if no successor is fit. */
static void on_handed_over(void *arg, const struct op_result *result)
{
    answered(arg, result, PAUSE_MS);
}

/* The administrator's clock is right, so only a cluster that cannot tell the time may refuse. */
static void on_pruned(void *arg, const struct op_result *result)
{
    struct admin *admin = arg;
    struct sim *sim = admin->sim;
    bool excused = result->code == ERANGE && timeline_in_doubt();
    if (answered(admin, result, PAUSE_MS) && result->code != 0 && !excused) {
        sim_fail(sim, "pruning failed: %.*s", SLICE_ARGS(result->text));
    }
    sim->counts[COUNT_PRUNES] += result->code == 0;
}

/* Everything but the present, or but the last second by the administrator's clock. */
static void prune(struct admin *admin)
{
    int64_t wall = runtime_wall(fake_runtime(admin->client.process));
    int64_t before = sim_one_in(admin->sim, 2) ? wall - NANOS_PER_SECOND : INT64_MAX;
    char args[64];
    snprintf(args, sizeof args, "{\"before\":\"%" PRId64 "\"}", before);
    run(admin, sim_command("history.prune", args, OP_ONCE), on_pruned);
}

/* A change is refused while it would be unsafe, and is then tried again. */
static void on_changed(void *arg, const struct op_result *result)
{
    struct admin *admin = arg;
    struct sim *sim = admin->sim;
    bool gone = admin->plan == PLAN_REMOVE && result->code == ENOENT;
    if (!answered(admin, result, RETRY_MS) || (result->code != 0 && !gone) ||
        admin->plan == PLAN_NONE) {
        return;
    }
    sim->counts[COUNT_MEMBER_CHANGES]++;
    sim_node_of(sim, admin->subject)->retired = admin->plan == PLAN_REMOVE;
    if (admin->plan == PLAN_REMOVE && sim_one_in(sim, 2)) {
        fake_node_stop(admin->subject);
    }
    admin->plan = admin->plan == PLAN_ADD ? PLAN_PROMOTE : PLAN_NONE;
}

static void follow_plan(struct admin *admin)
{
    char args[128];
    const struct fake_node *subject = admin->subject;
    if (admin->plan == PLAN_REJOIN) {
        admin->plan = store_applied(subject->store) > FOUNDING_INDEX ? PLAN_PROMOTE : PLAN_REJOIN;
        timer_start(admin->timer, RETRY_MS);
    } else if (admin->plan == PLAN_ADD) {
        snprintf(args, sizeof args,
                 "{\"id\":%" PRIu64 ",\"name\":\"node%" PRIu64 "\",\"address\":\"%s\"}",
                 subject->id, subject->id, subject->address);
        run(admin, sim_command("member.add", args, 0), on_changed);
    } else {
        const char *name = admin->plan == PLAN_PROMOTE ? "member.promote" : "member.remove";
        snprintf(args, sizeof args, "{\"node\":\"%" PRIu64 "\"}", subject->id);
        run(admin, sim_command(name, args, 0), on_changed);
    }
}

/* Makes any one member the subject, and returns how many there are. */
static size_t draw_subject(struct admin *admin)
{
    struct sim *sim = admin->sim;
    size_t members = 0;
    for (size_t i = 0; i < sim->cluster->count; i++) {
        if (!sim->nodes[i].retired && sim_one_in(sim, ++members)) {
            admin->subject = &sim->cluster->nodes[i];
        }
    }
    return members;
}

static void plan_addition(struct admin *admin)
{
    struct sim *sim = admin->sim;
    if (sim->cluster->count < FAKE_NODES_MAX) {
        admin->plan = PLAN_ADD;
        admin->subject = fake_cluster_grow(sim->cluster);
        *sim_node_of(sim, admin->subject) = (struct sim_node){.retired = true};
        network_lay_out(sim);
    }
}

static void replace_disk(struct admin *admin)
{
    sim_trace(admin->sim, "admin: wipes node %u", (unsigned)admin->subject->id);
    fake_node_crash(admin->subject, FAKE_POWER_CUT);
    fake_node_wipe(admin->subject);
    admin->plan = PLAN_REJOIN;
    admin->sim->counts[COUNT_WIPES]++;
}

static void make_plan(struct admin *admin)
{
    struct sim *sim = admin->sim;
    size_t members = draw_subject(admin);
    if (members < SIM_MEMBERS_MIN) {
        plan_addition(admin);
    } else if (sim_has(sim, FEATURE_WIPES) && sim_one_in(sim, 3)) {
        replace_disk(admin);
    } else if (sim_has(sim, FEATURE_MEMBERS) && sim_one_in(sim, 2)) {
        if (members == SIM_MEMBERS_MIN || (members < SIM_MEMBERS_MAX && sim_one_in(sim, 2))) {
            plan_addition(admin);
        } else {
            admin->plan = PLAN_REMOVE;
        }
    }
}

static void on_timer(void *arg)
{
    struct admin *admin = arg;
    struct sim *sim = admin->sim;
    if (admin->plan == PLAN_NONE && sim->phase == PHASE_FAULTS) {
        make_plan(admin);
    }
    if (admin->plan != PLAN_NONE && sim->phase != PHASE_MAJORITY) {
        follow_plan(admin);
    } else if (!sim->ending && sim_one_in(sim, 4)) {
        run(admin, sim_command("leader.transfer", "{}", 0), on_handed_over);
    } else if (!sim->ending) {
        prune(admin);
    }
}

void admin_start(struct sim *sim)
{
    struct admin *admin = sim->admin = NEW(struct admin);
    admin->sim = sim;
    visitor_arrive(sim, &admin->client, 0);
    admin->timer = timer_new(fake_runtime(admin->client.process), on_timer, admin);
    timer_start(admin->timer, PAUSE_MS / 4 + sim_below(sim, PAUSE_MS));
}

const struct fake_node *admin_uncertain_voter(const struct sim *sim)
{
    return sim->admin->plan != PLAN_NONE ? sim->admin->subject : NULL;
}

/* An addition that is on its way takes effect in the new cluster. */
void admin_note_recovery(struct sim *sim)
{
    if (sim->admin->plan != PLAN_ADD) {
        sim->admin->plan = PLAN_NONE;
    }
}

void admin_resume(struct sim *sim)
{
    timer_start(sim->admin->timer, 0);
}

bool admin_finished(struct sim *sim)
{
    return !sim->admin->waiting && (sim->admin->plan == PLAN_NONE || sim->phase == PHASE_MAJORITY);
}

void admin_free(struct sim *sim)
{
    fake_client_crash(&sim->admin->client, FAKE_KILL);
    timer_free(sim->admin->timer);
    free(sim->admin);
}
