/* What the users do, and what they check as they go. */
#include "base/memory.h"
#include "tests/sim/sim.h"

#define VISIT_MAX 12
#define THINK_MS 300

static void carry_on(struct user *user);

void zone_note_state(struct zone *zone)
{
    *ARRAY_PUSH(zone->states, zone->state_count) = model_digest(&zone->model);
}

static bool has_crashed(const struct user *user)
{
    return user->client.session == NULL;
}

static unsigned bit_of(const struct user *user)
{
    return 1U << user->number;
}

static void on_answer(void *arg, const struct op_result *result)
{
    struct pending *pending = arg;
    struct user *user = pending->user;
    pending->waiting = false;
    user->waiting--;
    if (has_crashed(user)) {
        expectation_free(&pending->expectation);
        return;
    }
    struct error err;
    user->sim->counts.operations++;
    if (model_check(&user->zone->model, &pending->expectation, result, &err) != 0) {
        sim_fail(user->sim, "user %u: %s", user->number, err.message);
    }
    carry_on(user);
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
    user->sim->counts.operations++;
    expectation_free(expectation);
}

static void send_operation(struct user *user)
{
    struct sim *sim = user->sim;
    struct zone *zone = user->zone;
    struct expectation expectation;
    model_draw(&zone->model, sim->rng, &expectation);
    const struct op *op = &expectation.op;
    sim_trace(sim, "user %u: zone %d, operation %d on inode %u", user->number,
              (int)(zone - sim->zones), (int)op->type, (unsigned)op->ino);
    user->remaining--;
    if (op_is_change(op->type)) {
        zone->unsynced |= bit_of(user);
        zone_note_state(zone);
    }
    /* A read that is sent again after a failover would see the changes sent behind it. */
    user->must_drain = op_is_read(op->type) || sim_below(sim, 2) == 0;
    if (op->type == OP_RELEASE) {
        session_release(user->client.session, op->ino);
    } else if (op->type == OP_WRITE && op->flags == 0 && sim_below(sim, 2) == 0) {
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
    timer_start(user->timer, sim_below(user->sim, THINK_MS));
}

static void on_synced(void *arg, const struct op_result *result)
{
    struct user *user = arg;
    struct sim *sim = user->sim;
    user->syncing = false;
    if (has_crashed(user)) {
        return;
    }
    if (result->code != 0) {
        sim_fail(sim, "user %u: a sync failed: %.*s", user->number, SLICE_ARGS(result->text));
    }
    for (size_t i = 0; i < ZONES; i++) {
        struct zone *zone = &sim->zones[i];
        if (zone->unsynced == bit_of(user)) {
            zone->durable = zone->state_count - 1;
        }
        zone->unsynced &= ~bit_of(user);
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
    if (!has_crashed(user)) {
        carry_on(user);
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
    if (user->fragile || user->zone->orderly || sim_below(user->sim, 8) == 0) {
        start_sync(user);
    } else {
        leave_zone(user);
    }
}

static void carry_on(struct user *user)
{
    while (user->sim->failure.code == 0 && user->remaining > 0 && user->waiting < PIPELINE_MAX &&
           (user->waiting == 0 || !user->must_drain)) {
        send_operation(user);
    }
    if (user->sim->failure.code == 0 && user->remaining == 0 && user->waiting == 0) {
        end_visit(user);
    }
}

static bool has_unsynced(const struct user *user)
{
    unsigned all = 0;
    for (size_t i = 0; i < ZONES; i++) {
        all |= user->sim->zones[i].unsynced;
    }
    return (all & bit_of(user)) != 0;
}

static void on_timer(void *arg)
{
    struct user *user = arg;
    struct sim *sim = user->sim;
    struct zone *zone = &sim->zones[sim_below(sim, ZONES)];
    if (sim->ending) {
        if (has_unsynced(user)) {
            start_sync(user);
        }
    } else if (zone->user != NULL || zone->abandoned || (user->fragile && zone->unsynced != 0)) {
        timer_start(user->timer, 1 + sim_below(sim, THINK_MS / 10));
    } else {
        zone->user = user;
        user->zone = zone;
        user->remaining = 1 + (unsigned)sim_below(sim, VISIT_MAX);
        carry_on(user);
    }
}

/* A fragile user may have lost the lock by being away, and would be told at its next write. */
static void on_locked(void *arg, const struct op_result *result)
{
    struct user *user = arg;
    struct sim *sim = user->sim;
    if (has_crashed(user)) {
        return;
    }
    if (result->code != 0) {
        sim_fail(sim, "user %u: locking gave code %d", user->number, result->code);
    }
    for (size_t i = 0; i < USERS && !user->fragile; i++) {
        if (sim->users[i].lock_stage == LOCK_HELD && !sim->users[i].fragile) {
            sim_fail(sim, "user %u was granted the lock that user %zu holds", user->number, i);
        }
    }
    user->lock_stage = LOCK_HELD;
    timer_start(user->lock_timer, sim_below(sim, 2000));
}

static void on_lock_idle(void *arg, const struct op_result *result)
{
    struct user *user = arg;
    if (has_crashed(user)) {
        return;
    }
    if (result->code != 0) {
        sim_fail(user->sim, "user %u: the lock's file gave code %d", user->number, result->code);
    }
    user->lock_stage = LOCK_IDLE;
    timer_start(user->lock_timer, sim_below(user->sim, 1000));
}

static void on_lock_timer(void *arg)
{
    struct user *user = arg;
    struct sim *sim = user->sim;
    struct session *session = user->client.session;
    struct op op = {.type = OP_LOCK, .ino = sim->lock_ino, .flags = OP_WAIT};
    if (user->lock_stage == LOCK_HELD) {
        if (!user->fragile && session_error(session, sim->lock_ino) != 0) {
            sim_fail(sim, "user %u lost its lock, though it was never away", user->number);
        }
        user->lock_stage = LOCK_WANTED;
        session_submit(session, &op, on_lock_idle, user);
    } else if (!user->lock_file_open) {
        user->lock_file_open = true;
        user->lock_stage = LOCK_WANTED;
        op = (struct op){.type = OP_OPEN, .ino = sim->lock_ino, .flags = OP_HOLD};
        session_submit(session, &op, on_lock_idle, user);
    } else if (!sim->ending) {
        user->lock_stage = LOCK_WANTED;
        op.mode = LOCK_MODE_EXCLUSIVE;
        session_submit(session, &op, on_locked, user);
    }
}

static void greet(struct user *user);

/* A client that has never reached the cluster does not wait for it, so this tries until it has. */
static void on_greeted(void *arg, const struct op_result *result)
{
    struct user *user = arg;
    user->waiting--;
    if (has_crashed(user)) {
        return;
    }
    if (result->code != 0) {
        greet(user);
        return;
    }
    timer_start(user->timer, 0);
    timer_start(user->lock_timer, 0);
}

static void greet(struct user *user)
{
    user->waiting++;
    session_submit(user->client.session, &(struct op){.type = OP_STATFS}, on_greeted, user);
}

void user_start(struct user *user)
{
    if (has_crashed(user)) {
        fake_client_start(&user->client, 0);
    }
    struct runtime *runtime = fake_runtime(user->client.process);
    user->timer = timer_new(runtime, on_timer, user);
    user->lock_timer = timer_new(runtime, on_lock_timer, user);
    greet(user);
}

void user_crash(struct user *user, enum fake_crash kind)
{
    if (has_crashed(user)) {
        return;
    }
    fake_client_crash(&user->client, kind);
    timer_free(user->timer);
    timer_free(user->lock_timer);
    if (user->zone != NULL) {
        user->zone->abandoned = true;
        user->zone->user = NULL;
        user->zone->unsynced = 0;
    }
    *user = (struct user){user->sim, user->number, user->fragile, .client = user->client};
}

bool user_finished(const struct user *user)
{
    return user->zone == NULL && user->waiting == 0 && !user->syncing && !has_unsynced(user) &&
           user->lock_stage == LOCK_IDLE;
}
