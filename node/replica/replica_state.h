/* What the files behind node/replica/replica.h share. */
#pragma once

#include "node/check/check_server.h"
#include "node/engine/serving/command.h"
#include "node/replica/applier.h"
#include "node/replica/catchup.h"
#include "node/replica/repair.h"
#include "node/replica/replica.h"

/* A segment of the engine's, on its way through the log. */
struct submission {
    uint64_t index; /* UINT64_MAX if it came too late */
    engine_env_done_fn *done;
    void *arg;
    struct submission *prev, *next;
};

enum handing {
    HANDING_NOT,
    HANDING_WANTED,
    HANDING_DRAINING,
    HANDING_DRAINED,
};

/* A command that answers later. */
struct waiter {
    struct call *call;
    /* Asked after every event; answers the call and returns true, or returns false. */
    bool (*poll)(struct replica *replica, struct waiter *waiter);
    int64_t since;
    uint64_t member; /* for the command's own use */
    struct waiter *prev, *next;
};

struct replica {
    struct engine_env env;
    struct replica_context context;
    struct replica_settings settings;
    struct peer_context peer_context;
    struct consensus *consensus;
    struct applier *applier;
    struct engine *engine;
    struct peer_server *peer_server;
    struct repair *repair;
    struct check_server *check_server;
    struct timer *update_timer;
    struct timer *watch_timer;

    uint64_t led_term;       /* 0 unless the engine leads */
    unsigned recorded_level; /* while it leads: as the log has it */
    int64_t confirmed;       /* consensus_confirmed(), as the engine was last told */
    struct submission *submissions;
    struct waiter *waiters;

    /* Of this node's disk. */
    uint64_t disk_size;
    uint64_t available;
    uint64_t room;
    /* Of the cluster's. */
    uint64_t majority_room;
    int64_t away_since; /* since when some voter has been down; or 0 */
    struct disk_space space;

    bool copying; /* the store is not to be used until a catch-up has ended */
    struct catchup *catchup;
    bool unreadable; /* as the engine was last told */

    enum handing handing;
    uint64_t successor;

    bool retiring;
    runtime_fn *retired; /* NULL once it has been called */
    void *retired_arg;
    int64_t retire_deadline;
    uint64_t retired_term;  /* which it handed over, or 0 */
    uint64_t retired_index; /* the last commit while it led */
};

/* replica.c */

void replica_update_soon(struct replica *replica);
/* Drains the engine and passes the lead to `successor`, or to the best voter if that is 0. Does
 * nothing more if a hand-over has begun. */
int replica_hand_over(struct replica *replica, uint64_t successor, struct error *err);
void replica_wait(struct call *call, bool (*poll)(struct replica *, struct waiter *));

/* replica_host.c */

extern const struct engine_env_ops replica_env_ops;
/* Reports the submissions up to `index`. */
void replica_finish_submissions(struct replica *replica, uint64_t index,
                                const struct error *failure);
/* For struct peer_context. */
void replica_peer_addresses(void *replica, struct buffer *addresses);

/* replica_space.c */

/* Brings the figures up to date, and tells the store and the applier what follows from them. */
void replica_measure_space(struct replica *replica);
/* Whether this node is short of room that a majority has. */
bool replica_should_yield_for_space(const struct replica *replica);

/* status.c and member.c */

extern const struct engine_command status_commands[];
extern const struct engine_command member_commands[];
