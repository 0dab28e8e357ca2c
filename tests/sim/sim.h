/* The simulator: one seed is one run of a whole cluster and its clients, in one thread.
 *
 *   users     work in zones, checking every answer against the zone's model, and pass a lock around
 *   admin     prunes, hands over and changes the membership
 *   faults    crash, pause, cut off and delay nodes and clients
 *   audit     when all has healed, checks every node's store
 *
 * A zone is a directory that one user at a time has. The next may take it over at once, with the
 * last one's changes uncommitted, so a lost replay or a stale read shows as a wrong answer. That
 * holds only for clients that reach a new leader in time. So the faults of clients fall on fragile
 * users alone, who sync before they let go of a zone. */
#pragma once

#include "tests/support/fake_cluster.h"
#include "tests/support/model.h"

#define ZONES 6
#define USERS 4
#define PIPELINE_MAX 6

struct zone {
    uint64_t ino;
    struct model model;
    /* It changes hands only once it is synced. Elsewhere two users' changes may be replayed in
     * either order, so a commit during a failover can show one's without the other's. */
    bool orderly;
    struct user *user; /* who has it, or NULL */
    bool abandoned;    /* its user crashed: it may end in any state from `durable` on */
    unsigned unsynced; /* a bit for each user that has changes here and has not synced */
    uint64_t *states;  /* the model's digest after each operation */
    size_t state_count;
    size_t durable;
};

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

    struct timer *lock_timer;
    enum lock_stage lock_stage;
    bool lock_file_open;
};

struct sim_counts {
    uint64_t operations;
    uint64_t faults;
    uint64_t elections;
    uint64_t prunes;
    uint64_t member_changes;
};

struct sim {
    struct fake_cluster *cluster;
    struct rng *rng;
    struct zone zones[ZONES];
    struct user users[USERS];
    uint64_t lock_ino;
    bool ending; /* users finish what they are doing, and start nothing */
    struct admin *admin;
    bool retired[FAKE_NODES_MAX]; /* nodes that are no members, and stay stopped */
    struct sim_counts counts;
    struct error failure; /* the first; its code is 0 if there is none */
};

/* Runs one seed, and adds to `counts`. */
int sim_run(uint64_t seed, struct sim_counts *counts, struct error *err);

void sim_fail(struct sim *sim, const char *format, ...) PRINTF_LIKE(2);
/* Logs what the simulator does, with the fake time. */
void sim_trace(const struct sim *sim, const char *format, ...) PRINTF_LIKE(2);
uint64_t sim_below(struct sim *sim, uint64_t bound);
/* Runs until `reached` or a failure. Passing `limit_ms` is a failure to `what`. */
void sim_await(struct sim *sim, bool (*reached)(struct sim *sim), uint64_t limit_ms,
               const char *what);

/* For setting up: runs until the request is answered, and returns the inode that it gave. */
uint64_t sim_call(struct sim *sim, struct session *session, const struct op *op);

void zone_note_state(struct zone *zone);
void user_start(struct user *user);
void user_crash(struct user *user, enum fake_crash kind);
bool user_finished(const struct user *user);

void admin_start(struct sim *sim);
bool admin_finished(const struct sim *sim);
void admin_free(struct sim *sim);

/* Injects faults for so long, and then heals all of them. */
void faults_run(struct sim *sim, uint64_t duration_ms);

void audit(struct sim *sim);

/* Makes the product misbehave in the named way from now on. False if there is no such bug. */
bool plant(const char *bug);
