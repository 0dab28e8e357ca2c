/* The lock that the users pass around: no two steady users hold it at once, and none loses it. */
#include "tests/sim/actors/user.h"

/* A fragile user may have lost the lock by being away, and would be told at its next write. */
static void on_locked(void *arg, const struct op_result *result)
{
    struct user *user = arg;
    struct sim *sim = user->sim;
    if (user_has_crashed(user)) {
        return;
    }
    if (result->code != 0) {
        sim_fail(sim, "user %u: locking gave code %d", user->number, result->code);
    }
    for (size_t i = 0; i < USERS && !user->fragile; i++) {
        if (sim->users[i]->lock_stage == LOCK_HELD && !sim->users[i]->fragile) {
            sim_fail(sim, "user %u was granted the lock that user %zu holds", user->number, i);
        }
    }
    user->lock_stage = LOCK_HELD;
    timer_start(user->lock_timer, sim_pause_ms(sim, 2000));
}

static void on_lock_idle(void *arg, const struct op_result *result)
{
    struct user *user = arg;
    if (user_has_crashed(user)) {
        return;
    }
    if (result->code != 0) {
        sim_fail(user->sim, "user %u: the lock's file gave code %d", user->number, result->code);
    }
    user->lock_stage = LOCK_IDLE;
    timer_start(user->lock_timer, sim_pause_ms(user->sim, 1000));
}

void user_on_lock_timer(void *arg)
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
