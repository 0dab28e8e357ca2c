/* Fragile users that crash, go away, or have a narrow path to the cluster. */
#include "tests/sim/actors/actors.h"
#include "tests/sim/faults/fault.h"

/* Each crash may cost a zone, and half of them are to last. */
static void crash(struct fault *fault)
{
    size_t abandoned = 0;
    for (size_t i = 0; i < ZONES; i++) {
        abandoned += fault->sim->zones[i].abandoned;
    }
    if (abandoned < ZONES / 2) {
        user_crash(fault->user, fault_crash_kind(fault));
    }
}

static void restart(struct fault *fault)
{
    user_revive(fault->user);
}

static void detain(struct fault *fault)
{
    if (fault->variant) {
        fake_process_pause(user_client(fault->user)->process);
    } else {
        fake_client_cut(user_client(fault->user), true);
    }
}

static void release(struct fault *fault)
{
    fake_process_resume(user_client(fault->user)->process);
    fake_client_cut(user_client(fault->user), false);
}

static void set_paths(const struct fault *fault, uint64_t bytes_per_second, int64_t latency_nanos)
{
    struct fake_process *user = user_client(fault->user)->process;
    for (size_t i = 0; i < fault->sim->cluster->count; i++) {
        struct fake_process *node = fault->sim->cluster->nodes[i].process;
        fake_path(user, node)->bytes_per_second = bytes_per_second;
        fake_path(node, user)->bytes_per_second = bytes_per_second;
        fake_path(user, node)->latency_nanos = latency_nanos;
        fake_path(node, user)->latency_nanos = latency_nanos;
    }
}

static void narrow(struct fault *fault)
{
    set_paths(fault, NARROW_BYTES_PER_SECOND, fault->variant ? FAR_LATENCY_NANOS : 0);
}

static void widen(struct fault *fault)
{
    set_paths(fault, 0, 0);
}

const struct fault_kind user_faults[] = {
    {"user's crash", FEATURE_USER_FAULTS, crash, restart, false},
    {"user's absence", FEATURE_USER_FAULTS, detain, release, false},
    {"user's narrow paths", FEATURE_NARROW_LINKS, narrow, widen, true},
    {0},
};
