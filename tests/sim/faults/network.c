/* Paths between nodes that are cut, narrow, slow, or lose large frames. Steady users always reach
 * every running node: a leader that they could not reach would rightly take them for absent. */
#include "tests/sim/actors/actors.h"
#include "tests/sim/faults/fault.h"

static void for_paths_of(const struct fault *fault, bool inwards_too,
                         void (*change)(const struct fault *fault, struct fake_path *path))
{
    for (size_t i = 0; i < fault->sim->cluster->count; i++) {
        struct fake_process *other = fault->sim->cluster->nodes[i].process;
        change(fault, fake_path(fault->node->process, other));
        if (inwards_too) {
            change(fault, fake_path(other, fault->node->process));
        }
    }
}

static void cut(const struct fault *fault, struct fake_path *path)
{
    (void)fault;
    path->cut = true;
}

static void join(const struct fault *fault, struct fake_path *path)
{
    (void)fault;
    path->cut = false;
}

void network_cut_from_nodes(const struct fault *fault, bool is_cut)
{
    for_paths_of(fault, true, is_cut ? cut : join);
}

static void isolate(struct fault *fault)
{
    network_cut_from_nodes(fault, true);
    if (fault->variant) {
        fake_cut(fault->node->process, user_client(fault->user)->process, true);
    }
}

static void rejoin(struct fault *fault)
{
    fake_isolate(fault->node->process, false);
}

static void cut_one_way(struct fault *fault)
{
    struct fake_process *ends[] = {fault->node->process, fault->other->process};
    fake_cut(ends[fault->variant], ends[!fault->variant], true);
}

static void cut_all_one_way(struct fault *fault)
{
    for (size_t i = 0; i < fault->sim->cluster->count; i++) {
        struct fake_process *ends[] = {fault->node->process, fault->sim->cluster->nodes[i].process};
        fake_cut(ends[fault->variant], ends[!fault->variant], true);
    }
}

static void reset_links(struct fault *fault)
{
    struct sim *sim = fault->sim;
    fake_reset(fault->node->process, fault->variant
                                         ? fault->other->process
                                         : user_client(sim->users[sim_below(sim, USERS)])->process);
}

static void slow_down(struct fault *fault)
{
    struct fake_delays *delays = fake_world_delays(fault->sim->cluster->world);
    *(fault->variant ? &delays->network_nanos : &delays->worker_nanos) = 30 * NANOS_PER_MS;
}

static void speed_up(struct fault *fault)
{
    struct fake_delays *delays = fake_world_delays(fault->sim->cluster->world);
    *(fault->variant ? &delays->network_nanos : &delays->worker_nanos) = NANOS_PER_MS;
}

static void widen(const struct fault *fault, struct fake_path *path)
{
    bool wide_area = sim_has(fault->sim, FEATURE_WIDE_AREA);
    path->bytes_per_second = wide_area ? NARROW_BYTES_PER_SECOND : 0;
    path->latency_nanos = wide_area ? FAR_LATENCY_NANOS : 0;
}

static void narrow(const struct fault *fault, struct fake_path *path)
{
    if (fault->variant) {
        path->latency_nanos = FAR_LATENCY_NANOS;
    } else {
        path->bytes_per_second = NARROW_BYTES_PER_SECOND;
    }
}

static void narrow_paths(struct fault *fault)
{
    for_paths_of(fault, true, narrow);
}

static void widen_paths(struct fault *fault)
{
    for_paths_of(fault, true, widen);
}

void network_lay_out(struct sim *sim)
{
    for (size_t i = 0; i < sim->cluster->count; i++) {
        widen_paths(&(struct fault){.sim = sim, .node = &sim->cluster->nodes[i]});
    }
}

static void limit_frames(const struct fault *fault, struct fake_path *path)
{
    (void)fault;
    path->largest_frame = LARGEST_FRAME;
}

static void allow_frames(const struct fault *fault, struct fake_path *path)
{
    (void)fault;
    path->largest_frame = 0;
}

static void lose_large_frames(struct fault *fault)
{
    for_paths_of(fault, fault->variant, limit_frames);
}

static void lose_large_frames_to_one(struct fault *fault)
{
    limit_frames(fault, fake_path(fault->node->process, fault->other->process));
}

static void pass_large_frames(struct fault *fault)
{
    for_paths_of(fault, true, allow_frames);
}

const struct fault_kind network_faults[] = {
    {"isolation", FEATURE_CUTS, isolate, rejoin, true},
    {"cut of one path", FEATURE_CUTS, cut_one_way, rejoin, true},
    {"cut of one direction", FEATURE_CUTS, cut_all_one_way, rejoin, true},
    {"reset", FEATURE_CUTS, reset_links, NULL, false},
    {"slowness", FEATURE_SLOWNESS, slow_down, speed_up, false},
    {"narrow paths", FEATURE_NARROW_LINKS, narrow_paths, widen_paths, true},
    {"large frames lost", FEATURE_LOST_FRAMES, lose_large_frames, pass_large_frames, true},
    {"large frames lost on one path", FEATURE_LOST_FRAMES, lose_large_frames_to_one,
     pass_large_frames, true},
    {0},
};
