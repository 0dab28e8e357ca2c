#include "tests/sim/scenario.h"

#include <stdio.h>
#include <string.h>

#include "base/bytes.h"
#include "base/memory.h"

#define BIT(name) (UINT32_C(1) << FEATURE_##name)

static const struct {
    const char *name;
    unsigned percent;   /* of the seeds draw it */
    uint32_t rules_out; /* with these it could rightly lose data, or stop the cluster */
} features[FEATURE_COUNT] = {
    [FEATURE_CRASHES] = {"crashes", 70, 0},
    [FEATURE_PAUSES] = {"pauses", 40, 0},
    [FEATURE_FREEZES] = {"freezes", 12, 0},
    [FEATURE_CUTS] = {"cuts", 50, 0},
    [FEATURE_SLOWNESS] = {"slowness", 30, 0},
    [FEATURE_NARROW_LINKS] = {"narrow-links", 15, 0},
    [FEATURE_LOST_FRAMES] = {"lost-frames", 15, 0},
    [FEATURE_FAILING_STORES] = {"failing-stores", 25, 0},
    [FEATURE_FAILING_LOGS] = {"failing-logs", 15, 0},
    [FEATURE_FULL_DISKS] = {"full-disks", 12, 0},
    [FEATURE_DAMAGE] = {"damage", 10, BIT(MEMBERS) | BIT(WIPES) | BIT(RECOVER)},
    [FEATURE_WRONG_CLOCKS] = {"wrong-clocks", 25, 0},
    [FEATURE_USER_FAULTS] = {"user-faults", 40, 0},
    [FEATURE_RECOVER] = {"recover", 10, 0},
    [FEATURE_LONG_FAULTS] = {"long-faults", 3, 0},
    [FEATURE_WIDE_AREA] = {"wide-area", 4, 0},
    [FEATURE_MEMBERS] = {"members", 40, 0},
    [FEATURE_WIPES] = {"wipes", 20, 0},
    [FEATURE_RESTORE] = {"restore", 30, 0},
    [FEATURE_SYNC] = {"sync", 15, 0},
    [FEATURE_FILLING] = {"filling", 4, BIT(FULL_DISKS) | BIT(DAMAGE) | BIT(RESTORE) | BIT(SYNC)},
    [FEATURE_MONITOR] = {"monitor", 5, BIT(WRONG_CLOCKS) | BIT(WIDE_AREA)},
    [FEATURE_ONLY] = {"only", 0, 0},
};

static uint32_t ruled_out_by(uint32_t present)
{
    uint32_t ruled_out = 0;
    for (size_t i = 0; i < FEATURE_COUNT; i++) {
        ruled_out |= (present >> i & 1) != 0 ? features[i].rules_out : 0;
    }
    return ruled_out;
}

struct scenario scenario_draw(struct rng *rng, struct scenario wanted)
{
    uint32_t present = wanted.features;
    for (size_t i = 0; i < FEATURE_ONLY && !scenario_has(wanted, FEATURE_ONLY); i++) {
        if (rng_below(rng, 100) < features[i].percent &&
            (features[i].rules_out & wanted.features) == 0) {
            present |= UINT32_C(1) << i;
        }
    }
    return (struct scenario){present & ~ruled_out_by(present)};
}

bool scenario_has(struct scenario scenario, enum feature feature)
{
    return (scenario.features >> feature & 1) != 0;
}

/* A node that cannot write its log has no room. */
bool scenario_may_lack_space(struct scenario scenario)
{
    return (scenario.features & (BIT(FAILING_LOGS) | BIT(FULL_DISKS) | BIT(FILLING))) != 0;
}

bool scenario_may_lose_changes(struct scenario scenario)
{
    return (scenario.features & (BIT(FULL_DISKS) | BIT(DAMAGE))) != 0;
}

bool scenario_parse(const char *list, struct scenario *scenario)
{
    while (*list != '\0') {
        size_t length = strcspn(list, ",");
        size_t i = 0;
        while (i < FEATURE_COUNT &&
               !slice_equal(slice_of(list, length), slice_of_string(features[i].name))) {
            i++;
        }
        if (i == FEATURE_COUNT) {
            return false;
        }
        scenario->features |= UINT32_C(1) << i;
        list += length + (list[length] == ',');
    }
    return true;
}

struct scenario_text scenario_format(struct scenario scenario)
{
    struct scenario_text result = {""};
    for (size_t i = 0; i < FEATURE_COUNT; i++) {
        size_t used = strlen(result.text);
        if (scenario_has(scenario, (enum feature)i)) {
            snprintf(result.text + used, sizeof result.text - used, "%s%s", used > 0 ? "," : "",
                     features[i].name);
        }
    }
    return result;
}
