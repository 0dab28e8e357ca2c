#include "tests/sim/timeline.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/json.h"
#include "base/memory.h"
#include "tests/sim/actors/actors.h"
#include "tests/sim/wrap.h"

#define TIMES_ASKED 6
/* What the cluster takes for agreeing clocks, and a little more. */
#define TOLERANCE (5 * NANOS_PER_SECOND / 2)
/* A clock that is off by less can be set right between two commits, and leave no trace. */
#define EVIDENT_ERROR (600 * NANOS_PER_SECOND)

struct made {
    int64_t name; /* the commit's time */
    int64_t previous;
    int64_t true_time;
};

static struct {
    struct sim *sim;
    struct made *commits;
    size_t count;
    bool in_doubt;
    bool untraceable; /* it may have followed a clock with an error that is not evident */
} timeline;

void timeline_start(struct sim *sim)
{
    timeline.sim = sim;
}

void timeline_free(void)
{
    free(timeline.commits);
    timeline = (typeof(timeline)){0};
}

void timeline_survey_clocks(void)
{
    struct fake_cluster *cluster = timeline.sim->cluster;
    uint64_t wrong = 0;
    bool slightly = false;
    for (size_t i = 0; i < cluster->count; i++) {
        struct runtime *runtime = fake_runtime(cluster->nodes[i].process);
        int64_t error = llabs(runtime_wall(runtime) - fake_world_wall(cluster->world));
        wrong += error != 0;
        slightly |= error != 0 && error < EVIDENT_ERROR;
    }
    const struct fake_node *leader = wrong > 0 ? fake_cluster_leader(cluster) : NULL;
    if (wrong > 0 && (leader == NULL || replica_stats(leader->replica).members_up <= 2 * wrong)) {
        timeline.in_doubt = true;
        timeline.untraceable |= slightly;
    }
}

bool timeline_in_doubt(void)
{
    timeline_survey_clocks();
    return timeline.in_doubt;
}

WRAP(void, head_pack, struct packer *packer, uint32_t volume, const struct head *head)
{
    struct fake_cluster *cluster = timeline.sim->cluster;
    if (head->replica != 0) {
        timeline_survey_clocks();
        *ARRAY_PUSH(timeline.commits, timeline.count) =
            (struct made){head->time, head->previous, fake_world_wall(cluster->world)};
    }
    __real_head_pack(packer, volume, head);
}

/* Of the commits with that name, or that predecessor, only the last can have been kept. */
static int64_t true_time_of(int64_t name, bool successor)
{
    for (size_t i = timeline.count; i-- > 0;) {
        const struct made *made = &timeline.commits[i];
        if ((successor ? made->previous : made->name) == name) {
            return made->true_time;
        }
    }
    return successor ? INT64_MAX : 0;
}

static void check_time(struct sim *sim, struct fake_client *client, int64_t time)
{
    char args[64];
    snprintf(args, sizeof args, "{\"time\":\"%" PRId64 "\"}", time);
    struct op op = sim_command("history.moment", args, 0);
    struct fake_call answer;
    int code = sim_call(sim, client, &op, &answer);
    sim_trace(sim, "timeline: %s gave %.*s", args, SLICE_ARGS(answer.result.text));
    cJSON *json = code == 0 ? json_parse(answer.result.text) : NULL;
    int64_t commit = 0;
    json_get_i64(json, "commit", &commit);
    if (code != 0 && code != ENOENT && (code != ERANGE || !timeline_in_doubt())) {
        sim_fail(sim, "a time was refused: %.*s", SLICE_ARGS(answer.result.text));
    } else if (code == 0 && !timeline.untraceable && !json_get_flag(json, "thinned") &&
               (true_time_of(commit, false) > time + TOLERANCE ||
                true_time_of(commit, true) < time - TOLERANCE)) {
        sim_fail(sim,
                 "the time %" PRId64 " led to a commit that stood from %" PRId64 " to %" PRId64,
                 time, true_time_of(commit, false), true_time_of(commit, true));
    }
    cJSON_Delete(json);
    fake_call_free(&answer);
}

void timeline_check(void)
{
    struct sim *sim = timeline.sim;
    struct fake_world *world = sim->cluster->world;
    struct fake_client client;
    visitor_arrive(sim, &client, 0);
    for (size_t i = 0; i < TIMES_ASKED; i++) {
        int64_t ago = (int64_t)sim_below(sim, (uint64_t)fake_world_now(world));
        check_time(sim, &client, fake_world_wall(world) - ago);
    }
    visitor_leave(sim, &client);
}
