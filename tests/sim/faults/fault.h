/* A fault, and the kinds that there are. Each file of this folder that has a table below holds the
 * faults of one part of the world. */
#pragma once

#include "tests/sim/sim.h"

struct fault {
    const struct fault_kind *kind; /* NULL if there is no fault */
    struct sim *sim;
    struct fake_node *node;
    struct fake_node *other;
    struct user *user; /* a fragile one */
    bool variant;
    uint64_t heals_at_ms;
};

struct fault_kind {
    const char *name; /* NULL ends a table */
    enum feature feature;
    void (*strike)(struct fault *fault);
    void (*heal)(struct fault *fault); /* may be NULL */
    /* It harms only its node and that node's paths to other nodes, so it may stay on a node outside
     * the bare majority. Striking again restores what the healing of another fault has undone. */
    bool may_last;
};

extern const struct fault_kind process_faults[];
extern const struct fault_kind network_faults[];
extern const struct fault_kind disk_faults[];
extern const struct fault_kind clock_faults[];
extern const struct fault_kind user_faults[];
extern const struct fault_kind recovery_faults[];

/* The kind that stands for a node that is gone for good. */
extern const struct fault_kind *const fault_crash;

/* Only one node's store is ever damaged, so that a good copy of everything stays. */
#define FRAIL_NODE 0

/* What a path that loses large frames lets through. */
#define LARGEST_FRAME 1400

/* 256 kbit/s, and 300 ms a round trip. */
#define NARROW_BYTES_PER_SECOND 32000
#define FAR_LATENCY_NANOS (150 * NANOS_PER_MS)

static inline enum fake_crash fault_crash_kind(const struct fault *fault)
{
    return fault->variant ? FAKE_POWER_CUT : FAKE_KILL;
}

/* Starts the nodes that are stopped for no reason, as a service manager does. */
void process_revive_all(struct sim *sim);
/* Cuts or joins the node and all other nodes, in both directions. */
void network_cut_from_nodes(const struct fault *fault, bool cut);
/* Gives the paths between all nodes the rate and the latency of the scenario. */
void network_lay_out(struct sim *sim);
