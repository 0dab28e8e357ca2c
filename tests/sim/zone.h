/* A zone: a directory that one user at a time has, and the model of it.
 *
 * The next user may take it over at once, with the last one's changes uncommitted, so a lost replay
 * or a stale read shows as a wrong answer. That holds only for clients that reach a new leader in
 * time. So the faults of clients fall on fragile users alone, who sync before they let go. */
#pragma once

#include "tests/support/model.h"

#define ZONES 7
/* The laptop changes this one on its disk, and no user visits it. */
#define OFFLINE_ZONE (ZONES - 1)

/* A moment that the zone can be restored to. */
struct checkpoint {
    int64_t commit;    /* 0 if there is none */
    unsigned snapshot; /* the number of the snapshot that keeps it from pruning, or 0 */
    struct model model;
};

struct zone {
    char name[2];
    uint64_t ino;
    struct model model;
    /* It changes hands only once it is synced. Elsewhere two users' changes may be replayed in
     * either order, so a commit during a failover can show one's without the other's. */
    bool orderly;
    struct user *user; /* who has it, or NULL */
    bool abandoned;    /* its user crashed: it may end in any state from `durable` on */
    bool spoilt;       /* it has lost changes and said so: nothing is known of it any more */
    unsigned unsynced; /* a bit for each user that has changes here and has not synced */
    uint64_t *states;  /* the model's digest after each change */
    size_t state_count;
    size_t durable;
    struct checkpoint checkpoint;
};

/* The indexes of some of a zone's states, both included. */
struct state_range {
    size_t first;
    size_t last;
};

/* Call it when `name` and `ino` are set. */
void zone_init(struct zone *zone);
void zone_free(struct zone *zone);
void zone_note_state(struct zone *zone, const struct model *model);
/* The states that the zone may be in once all users have synced. */
struct state_range zone_final_states(const struct zone *zone);

/* Checks that the zone, found by its name in the tree, is in one of the states, and lowers
 * `range->last` to the latest that it can be. With no range it only reads all of the zone. */
int zone_check(const struct zone *zone, struct tree *tree, struct volume *volume,
               struct state_range *range, struct error *err);
