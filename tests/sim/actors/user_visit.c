/* A user's visits to zones: a few operations, each checked against the zone's model.
 *
 * The model does an operation as it is sent. So where the cluster may rightly refuse one, a user is
 * careful: it sends one at a time, and keeps the model as it was before. Where an answered change
 * may rightly be lost, a user syncs after each visit, and a loss must be reported then. */
#include "base/memory.h"
#include "tests/sim/actors/user.h"

#define VISIT_MAX 12
#define THINK_MS 300

static bool is_careful(const struct user *user)
{
    return scenario_may_lack_space(user->sim->scenario) || sim_has(user->sim, FEATURE_DAMAGE);
}

/* Damage is an error if no node with a good copy can be reached. */
bool user_may_be_refused(const struct user *user, bool change, int code)
{
    return (code == ENOSPC && change && scenario_may_lack_space(user->sim->scenario)) ||
           ((code == ERROR_DAMAGED || code == EIO) && sim_has(user->sim, FEATURE_DAMAGE));
}

static void take_back(struct user *user, struct expectation *expectation)
{
    user->sim->counts[COUNT_REFUSALS]++;
    user->zone->state_count -= op_is_change(expectation->op.type);
    model_copy(&user->zone->model, &user->undo);
    expectation_free(expectation);
}

static void note_wrong_answer(struct user *user, const struct error *err)
{
    if (scenario_may_lose_changes(user->sim->scenario)) {
        user->wrong_answer = *err;
        user->remaining = 0;
    } else {
        sim_fail(user->sim, "user %u: %s", user->number, err->message);
    }
}

static void on_answer(void *arg, const struct op_result *result)
{
    struct pending *pending = arg;
    struct user *user = pending->user;
    pending->waiting = false;
    user->waiting--;
    if (user_has_crashed(user)) {
        expectation_free(&pending->expectation);
        return;
    }
    struct error err;
    user->sim->counts[COUNT_OPERATIONS]++;
    if (user_may_be_refused(user, op_is_change(pending->expectation.op.type), result->code)) {
        sim_trace(user->sim, "user %u: refused: %.*s", user->number, SLICE_ARGS(result->text));
        take_back(user, &pending->expectation);
    } else if (model_check(&user->zone->model, &pending->expectation, result, &err) != 0) {
        note_wrong_answer(user, &err);
    }
    user_carry_on(user);
}

static void submit(struct user *user, const struct expectation *expectation)
{
    struct pending *slot = NULL;
    for (size_t i = 0; i < PIPELINE_MAX; i++) {
        user->pending[i].expectation.attributes_may_be_later = true;
        slot = user->pending[i].waiting ? slot : &user->pending[i];
    }
    assert_non_null(slot);
    *slot = (struct pending){user, true, *expectation};
    user->waiting++;
    session_submit(user->client.session, &slot->expectation.op, on_answer, slot);
}

static void write_behind(struct user *user, struct expectation *expectation)
{
    const struct op *op = &expectation->op;
    session_write(user->client.session, op->ino, op->offset, op->data);
    for (size_t i = 0; i < PIPELINE_MAX; i++) {
        user->pending[i].expectation.attributes_may_be_later = true;
    }
    user->wrote_behind = true;
    user->sim->counts[COUNT_OPERATIONS]++;
    expectation_free(expectation);
}

static void send_operation(struct user *user)
{
    struct sim *sim = user->sim;
    struct zone *zone = user->zone;
    struct expectation expectation;
    if (is_careful(user)) {
        model_copy(&user->undo, &zone->model);
    }
    /* One that is away for minutes rightly loses the unlinked files that it holds. */
    zone->model.takes_no_holds = user->fragile && sim_has(sim, FEATURE_LONG_FAULTS);
    model_draw(&zone->model, sim->rng, &expectation);
    const struct op *op = &expectation.op;
    sim_trace(sim, "user %u: zone %d, operation %d on inode %u", user->number,
              (int)(zone - sim->zones), (int)op->type, (unsigned)op->ino);
    user->remaining--;
    if (op_is_change(op->type)) {
        zone->unsynced |= user_bit(user);
        zone_note_state(zone, &zone->model);
    }
    /* A read that is sent again after a failover would see the changes sent behind it. */
    user->must_drain = is_careful(user) || op_is_read(op->type) || sim_one_in(sim, 2);
    if (op->type == OP_RELEASE) {
        session_release(user->client.session, op->ino);
    } else if (op->type == OP_WRITE && op->flags == 0 && !is_careful(user) && sim_one_in(sim, 2)) {
        write_behind(user, &expectation);
    } else {
        submit(user, &expectation);
    }
}

static void leave_zone(struct user *user)
{
    if (user->zone != NULL) {
        user->zone->user = NULL;
        user->zone = NULL;
    }
    timer_start(user->timer, sim_pause_ms(user->sim, THINK_MS));
}

static void on_synced(void *arg, const struct op_result *result)
{
    struct user *user = arg;
    struct sim *sim = user->sim;
    user->syncing = false;
    if (user_has_crashed(user)) {
        return;
    }
    if (result->code == EIO && scenario_may_lose_changes(sim->scenario)) {
        sim_trace(sim, "user %u: %.*s", user->number, SLICE_ARGS(result->text));
        user->zone->spoilt = user->zone->abandoned = true;
        sim->counts[COUNT_LOSSES]++;
    } else if (result->code != 0) {
        sim_fail(sim, "user %u: a sync failed: %.*s", user->number, SLICE_ARGS(result->text));
    } else if (user->wrong_answer.code != 0) {
        sim_fail(sim, "user %u: %s", user->number, user->wrong_answer.message);
    }
    user->wrong_answer.code = 0;
    for (size_t i = 0; i < ZONES; i++) {
        struct zone *zone = &sim->zones[i];
        if (zone->unsynced == user_bit(user)) {
            zone->durable = zone->state_count - 1;
        }
        zone->unsynced &= ~user_bit(user);
    }
    leave_zone(user);
}

static void start_sync(struct user *user)
{
    user->syncing = true;
    session_submit(user->client.session, &(struct op){.type = OP_SYNC}, on_synced, user);
}

static void on_flushed(void *arg, const struct op_result *result)
{
    (void)result; /* a failed write shows as a wrong answer, or fails a sync */
    struct user *user = arg;
    user->waiting--;
    if (!user_has_crashed(user)) {
        user_carry_on(user);
    }
}

/* Like close(): the leader has all that was written, and may not have committed it. */
static void end_visit(struct user *user)
{
    if (user->wrote_behind) {
        user->wrote_behind = false;
        user->waiting++;
        session_flush(user->client.session, 0, on_flushed, user);
        return;
    }
    struct expectation release;
    while (model_draw_release(&user->zone->model, &release)) {
        session_release(user->client.session, release.op.ino);
    }
    if (user->fragile || user->zone->orderly || scenario_may_lose_changes(user->sim->scenario) ||
        sim_one_in(user->sim, 8)) {
        start_sync(user);
    } else {
        leave_zone(user);
    }
}

void user_carry_on(struct user *user)
{
    while (!sim_failed(user->sim) && user->remaining > 0 && user->waiting < PIPELINE_MAX &&
           (user->waiting == 0 || !user->must_drain)) {
        send_operation(user);
    }
    if (!sim_failed(user->sim) && user->remaining == 0 && user->waiting == 0) {
        end_visit(user);
    }
}

bool user_has_unsynced(const struct user *user)
{
    unsigned all = 0;
    for (size_t i = 0; i < ZONES; i++) {
        all |= user->sim->zones[i].unsynced;
    }
    return (all & user_bit(user)) != 0;
}

void user_on_visit_timer(void *arg)
{
    struct user *user = arg;
    struct sim *sim = user->sim;
    struct zone *zone = &sim->zones[sim_below(sim, OFFLINE_ZONE)];
    if (sim->ending) {
        if (user_has_unsynced(user)) {
            start_sync(user);
        }
    } else if (zone->user != NULL || zone->abandoned || (user->fragile && zone->unsynced != 0)) {
        timer_start(user->timer, 1 + sim_pause_ms(sim, THINK_MS / 10));
    } else {
        zone->user = user;
        user->zone = zone;
        user->remaining = 1 + (unsigned)sim_below(sim, VISIT_MAX);
        if (sim_has(sim, FEATURE_RESTORE) && sim_one_in(sim, 3)) {
            user_use_checkpoint(user);
        } else {
            user_carry_on(user);
        }
    }
}
