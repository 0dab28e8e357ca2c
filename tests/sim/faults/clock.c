/* Wall clocks that are wrong, or stand still. */
#include "base/memory.h"
#include "tests/sim/faults/fault.h"
#include "tests/sim/timeline.h"

#define HOUR_NANOS (3600 * NANOS_PER_SECOND)

static int64_t draw_jump(const struct fault *fault)
{
    static const int64_t sizes[] = {5 * NANOS_PER_SECOND, HOUR_NANOS, 30 * 24 * HOUR_NANOS};
    int64_t size = sizes[sim_below(fault->sim, COUNT_OF(sizes))];
    return fault->variant ? size : -size;
}

/* A jump can cancel an earlier one, so the clocks are surveyed before it as before a correction. */
static void jump(struct fault *fault)
{
    timeline_survey_clocks();
    fake_process_jump_wall(fault->node->process, draw_jump(fault));
}

static void stop(struct fault *fault)
{
    fake_process_stop_wall(fault->node->process);
}

static void correct(struct fault *fault)
{
    timeline_survey_clocks();
    fake_process_correct_wall(fault->node->process);
}

static void jump_all(struct fault *fault)
{
    timeline_survey_clocks();
    int64_t nanos = draw_jump(fault);
    for (size_t i = 0; i < fault->sim->cluster->count; i++) {
        fake_process_jump_wall(fault->sim->cluster->nodes[i].process, nanos);
    }
}

static void correct_all(struct fault *fault)
{
    timeline_survey_clocks();
    for (size_t i = 0; i < fault->sim->cluster->count; i++) {
        fake_process_correct_wall(fault->sim->cluster->nodes[i].process);
    }
}

const struct fault_kind clock_faults[] = {
    {"wrong clock", FEATURE_WRONG_CLOCKS, jump, correct, true},
    {"stopped clock", FEATURE_WRONG_CLOCKS, stop, correct, true},
    {"wrong clocks of all", FEATURE_WRONG_CLOCKS, jump_all, correct_all, false},
    {0},
};
