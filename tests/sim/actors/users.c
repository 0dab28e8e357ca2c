/* The lives of the users. */
#include <stdlib.h>

#include "base/memory.h"
#include "tests/sim/actors/user.h"

static void greet(struct user *user);

/* A client that has never reached the cluster does not wait for it, so this tries until it has. */
static void on_greeted(void *arg, const struct op_result *result)
{
    struct user *user = arg;
    user->waiting--;
    if (user_has_crashed(user)) {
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

void user_revive(struct user *user)
{
    if (!user_has_crashed(user)) {
        return;
    }
    fake_client_start(&user->client, 0);
    struct runtime *runtime = fake_runtime(user->client.process);
    user->timer = timer_new(runtime, user_on_visit_timer, user);
    user->lock_timer = timer_new(runtime, user_on_lock_timer, user);
    greet(user);
}

void user_crash(struct user *user, enum fake_crash kind)
{
    if (user_has_crashed(user)) {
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
    model_free(&user->undo);
    *user = (struct user){user->sim, user->number, user->fragile, .client = user->client};
}

struct fake_client *user_client(struct user *user)
{
    return &user->client;
}

void users_start(struct sim *sim)
{
    for (unsigned i = 0; i < USERS; i++) {
        struct user *user = sim->users[i] = NEW(struct user);
        *user = (struct user){.sim = sim, .number = i, .fragile = i >= USERS / 2};
        fake_client_init(&user->client, sim->cluster);
        /* One that is away while the members change cannot learn of the new ones. */
        user->client.foresees_nodes =
            user->fragile && (sim_has(sim, FEATURE_MEMBERS) || sim_has(sim, FEATURE_RECOVER));
        user_revive(user);
    }
}

bool users_finished(const struct sim *sim)
{
    bool finished = true;
    for (size_t i = 0; i < USERS; i++) {
        const struct user *user = sim->users[i];
        finished &= user->zone == NULL && user->waiting == 0 && !user->syncing &&
                    !user_has_unsynced(user) && user->lock_stage == LOCK_IDLE;
    }
    return finished;
}

void users_free(struct sim *sim)
{
    for (size_t i = 0; i < USERS; i++) {
        user_crash(sim->users[i], FAKE_KILL);
        free(sim->users[i]);
    }
}
