/* What the files that make up a user share: users.c starts and stops it, user_visit.c works in
 * zones, user_restore.c restores them, and user_lock.c takes the lock. */
#pragma once

#include "tests/sim/actors/actors.h"

#define PIPELINE_MAX 6

struct pending {
    struct user *user;
    bool waiting;
    struct expectation expectation;
};

enum lock_stage {
    LOCK_IDLE,
    LOCK_WANTED,
    LOCK_HELD,
};

struct user {
    struct sim *sim;
    unsigned number;
    bool fragile;
    struct fake_client client;
    struct timer *timer;

    struct zone *zone;
    unsigned remaining; /* operations of this visit */
    struct pending pending[PIPELINE_MAX];
    size_t waiting;
    bool must_drain; /* nothing more is sent until all is answered */
    bool wrote_behind;
    bool syncing;
    struct error wrong_answer; /* a failure, unless the next sync reports a loss */
    struct model undo;         /* the zone before an operation that may be refused */

    struct timer *lock_timer;
    enum lock_stage lock_stage;
    bool lock_file_open;
};

static inline bool user_has_crashed(const struct user *user)
{
    return user->client.session == NULL;
}

static inline unsigned user_bit(const struct user *user)
{
    return 1U << user->number;
}

/* The callbacks of `timer` and `lock_timer`. */
void user_on_visit_timer(void *arg);
void user_on_lock_timer(void *arg);

/* Sends the visit's next operations, or ends it. */
void user_carry_on(struct user *user);
bool user_has_unsynced(const struct user *user);
/* Whether the scenario gives the cluster a reason to refuse a request with this code. */
bool user_may_be_refused(const struct user *user, bool change, int code);

/* Begins a visit by making a checkpoint or restoring one, and then carries on. */
void user_use_checkpoint(struct user *user);
