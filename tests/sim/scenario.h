/* A scenario: the features that one seed has. Each seed draws only a few, which keeps it short, and
 * lets a rare fault strike often in the seeds that have it. */
#pragma once

#include <stdbool.h>

#include "tests/support/unit.h"

enum feature {
    /* Kinds of fault. */
    FEATURE_CRASHES,
    FEATURE_PAUSES,
    FEATURE_FREEZES,
    FEATURE_CUTS,
    FEATURE_SLOWNESS,
    FEATURE_NARROW_LINKS,
    FEATURE_LOST_FRAMES, /* large frames do not pass */
    FEATURE_FAILING_STORES,
    FEATURE_FAILING_LOGS,
    FEATURE_FULL_DISKS, /* filled by another program */
    FEATURE_DAMAGE,
    FEATURE_WRONG_CLOCKS,
    FEATURE_USER_FAULTS,
    FEATURE_RECOVER,
    /* Conditions of the whole run. */
    FEATURE_LONG_FAULTS,
    FEATURE_WIDE_AREA, /* 256 kbit/s and 300 ms a round trip between all nodes */
    /* Work besides the users' operations. */
    FEATURE_MEMBERS,
    FEATURE_WIPES,
    FEATURE_RESTORE,
    FEATURE_SYNC,
    FEATURE_FILLING, /* Varve fills its own disks */
    FEATURE_MONITOR,
    FEATURE_ONLY, /* the seed draws none besides those that were asked for */
    FEATURE_COUNT,
};

/* A set of features. */
struct scenario {
    uint32_t features;
};

/* The result has all of `wanted`, unless some of those rule others out. */
struct scenario scenario_draw(struct rng *rng, struct scenario wanted);
bool scenario_has(struct scenario scenario, enum feature feature);
/* Whether a change may rightly be refused for want of space. */
bool scenario_may_lack_space(struct scenario scenario);
/* Whether a change that was answered may prove impossible to store, which the next sync reports:
 * its space has been taken, or no good copy of what it builds on can be reached. */
bool scenario_may_lose_changes(struct scenario scenario);

/* Adds the features of a list of names with commas between them. False if one is unknown. */
bool scenario_parse(const char *list, struct scenario *scenario);

struct scenario_text {
    char text[256];
};

struct scenario_text scenario_format(struct scenario scenario);
