/* The simulator: one seed is one run of a whole cluster and its clients, in one thread.
 *
 *   scenario  says which faults and which work the seed has
 *   actors/   the clients, each of which checks the answers that it gets
 *   faults/   what goes wrong
 *   timeline  checks what the cluster says about times
 *   audit     checks the nodes' stores against the model
 *   run       takes a seed through its phases
 *
 * This file has the state that they share, and the means to let time pass. */
#pragma once

#include "tests/sim/scenario.h"
#include "tests/sim/zone.h"
#include "tests/support/fake_cluster.h"

#define USERS 4

enum phase {
    PHASE_SETUP,
    PHASE_FAULTS, /* faults strike anywhere and heal; no progress is demanded */
    /* A bare majority is sound. The other nodes are gone, or have faults that never heal. */
    PHASE_MAJORITY,
    PHASE_HEALED,
};

struct sim_node {
    bool retired;      /* it is no member, and is not started again */
    bool held_down;    /* a fault keeps it from being started again */
    bool stopping;     /* it has been told to stop cleanly */
    bool disk_failing; /* so it may rightly fail to start */
    bool outside;      /* it is not of the bare majority */
};

/* What the seeds have done, to show that the checks had something to check. */
enum count {
    COUNT_OPERATIONS,
    COUNT_REFUSALS,
    COUNT_LOSSES,
    COUNT_FAULTS,
    COUNT_ELECTIONS,
    COUNT_PRUNES,
    COUNT_MEMBER_CHANGES,
    COUNT_WIPES,
    COUNT_RECOVERIES,
    COUNT_RESTORES,
    COUNT_SYNCS,
    COUNT_FILLINGS,
    COUNT_TIMEOUTS,
    COUNT_KINDS,
};

struct sim {
    struct scenario scenario;
    struct fake_cluster *cluster;
    struct rng *rng;
    enum phase phase;
    bool ending; /* the actors finish what they are doing, and start nothing */
    struct sim_node nodes[FAKE_NODES_MAX];
    struct zone zones[ZONES];
    uint64_t lock_ino;

    struct user *users[USERS];
    struct admin *admin;
    struct laptop *laptop; /* NULL if the scenario has none */
    struct faults *faults;

    uint64_t *counts;     /* by enum count */
    struct error failure; /* the first; its code is 0 if there is none */
};

void sim_fail(struct sim *sim, const char *format, ...) PRINTF_LIKE(2);
bool sim_failed(const struct sim *sim);
/* Logs what the simulator does. */
void sim_trace(const struct sim *sim, const char *format, ...) PRINTF_LIKE(2);

bool sim_has(const struct sim *sim, enum feature feature);
uint64_t sim_below(struct sim *sim, uint64_t bound);
bool sim_one_in(struct sim *sim, uint64_t bound);
uint64_t sim_now_ms(const struct sim *sim);
struct sim_node *sim_node_of(struct sim *sim, const struct fake_node *node);
/* A pause of up to `limit_ms` for an actor. It is longer in a run of minutes, to keep that cheap.
 */
uint64_t sim_pause_ms(struct sim *sim, uint64_t limit_ms);

/* The functions below let time pass, and faults strike and heal meanwhile. No callback may call
 * them. */

/* Runs one event. */
void sim_step(struct sim *sim);
void sim_sleep(struct sim *sim, uint64_t ms);
/* The time by which work that starts now must be done: well after a majority is sound again. */
uint64_t sim_deadline(const struct sim *sim);
/* Whether there has been no failure. Having passed the deadline is a failure to `what`. */
bool sim_in_time(struct sim *sim, uint64_t deadline, const char *what);
/* Runs until `reached` or a failure. */
void sim_await(struct sim *sim, bool (*reached)(struct sim *sim), const char *what);
/* Runs until the request is answered, and returns its code. `answer` may be NULL; if not, it needs
 * fake_call_free(). After a failure the client is stopped, and the code is ECANCELED. */
int sim_call(struct sim *sim, struct fake_client *client, const struct op *op,
             struct fake_call *answer);
/* The same for a request that must succeed. Returns the inode that it gave. */
uint64_t sim_require(struct sim *sim, struct fake_client *client, const struct op *op);

/* A command, whose strings must outlast the result. */
struct op sim_command(const char *name, const char *args, uint32_t flags);
