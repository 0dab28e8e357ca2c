/* prune and retention. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/units.h"
#include "cli/meter.h"
#include "cli/opened.h"
#include "cli/print.h"
#include "fs/gc/retention.h"

#define POLICY_HELP                                                                                \
    "A policy is tiers of HOW-OFTEN:UP-TO-AGE, youngest first. HOW-OFTEN is all, hourly, daily, "  \
    "weekly, monthly, yearly or a duration, and the age is a duration or 'forever'. What is "      \
    "older than the last tier goes. The present, snapshots and mounted views always stay. In a "   \
    "duration 'm' is minutes and 'mo' is months."

static int check_policy(const char *text, struct error *err)
{
    struct retention policy;
    return retention_parse(text, &policy, err) == 0 ? 0 : ERROR_USAGE;
}

static void print_pruned(const struct invocation *call, const struct varve_pruned *pruned)
{
    bool dry = invocation_has(call, "dry-run");
    if (call->json) {
        cJSON *json = cJSON_CreateObject();
        cJSON_AddBoolToObject(json, "dry_run", dry);
        json_add_integer(json, "removed", pruned->commits_removed);
        json_add_integer(json, "kept", pruned->commits_kept);
        json_add_integer(json, "held", pruned->commits_held);
        json_add_integer(json, "objects", pruned->objects_removed);
        json_add_integer(json, "freed", pruned->bytes_freed);
        print_json(json, "\n");
        return;
    }
    printf("%s %" PRIu64 " of %" PRIu64 " commits and %s %s\n", dry ? "would prune" : "pruned",
           pruned->commits_removed, pruned->commits_removed + pruned->commits_kept,
           dry ? "free" : "freed", units_format_size(pruned->bytes_freed).text);
    if (pruned->commits_held > 0) {
        printf("kept for snapshots and mounted views: %" PRIu64 "\n", pruned->commits_held);
    }
}

static int prune(const struct invocation *call, const struct opened *opened, struct error *err)
{
    struct meter meter;
    struct varve_prune_options options = {
        .before = invocation_value(call, "before"),
        .keep = invocation_value(call, "keep"),
        .dry_run = invocation_has(call, "dry-run"),
        .progress = meter_update,
        .arg = &meter,
    };
    struct varve_pruned pruned;
    int code = 0;
    /* A dry run reports no progress, so under a meter Ctrl-C would not end it. */
    if (options.dry_run) {
        code = varve_prune(opened->handle, &options, &pruned, err);
    } else {
        meter_start(&meter, "collecting");
        code = varve_prune(opened->handle, &options, &pruned, err);
        meter_stop(&meter);
    }
    if (code == 0) {
        print_pruned(call, &pruned);
    }
    return code;
}

static int run_prune(const struct invocation *call, struct error *err)
{
    const char *keep = invocation_value(call, "keep");
    if (invocation_has(call, "before") == (keep != NULL)) {
        return error_set(err, ERROR_USAGE, "prune needs either --before TIME or --keep POLICY");
    }
    int code = keep != NULL ? check_policy(keep, err) : 0;
    return code != 0 ? code : opened_run(call, VARVE_ALLOW_LOCKED, prune, err);
}

const struct command command_prune = {
    .name = "prune",
    .summary = "forget history, and give its space back",
    .details =
        "With --before, that moment and all later ones stay readable; '--before now' keeps "
        "only the present. The volume stays in use meanwhile. This cannot be undone.\n" POLICY_HELP,
    .examples = "varve prune --before '30 days ago' --dry-run\n"
                "varve prune --keep all:1d,hourly:30d,daily:forever",
    .shared = TAKES_STORE | TAKES_JSON,
    .options =
        (const struct command_option[]){
            {"before", 0, "TIME", "forget what is older than this time or snapshot"},
            {"keep", 0, "POLICY", "thin history out by this policy"},
            {"dry-run", 0, NULL, "only say what would go"},
            {0}},
    .run = run_prune,
};

static int show_policy(const struct invocation *call, const struct opened *opened,
                       struct error *err)
{
    char *policy = NULL;
    int code = varve_get_retention(opened->handle, &policy, err);
    if (code == 0 && call->json) {
        cJSON *json = cJSON_CreateObject();
        cJSON_AddItemToObject(json, "keep",
                              policy != NULL ? cJSON_CreateString(policy) : cJSON_CreateNull());
        print_json(json, "\n");
    } else if (code == 0) {
        print_name(policy != NULL ? policy : "off", '\n');
    }
    free(policy);
    return code;
}

static const char *policy_in(const struct invocation *call)
{
    return strcmp(call->operands[0], "off") != 0 ? call->operands[0] : NULL;
}

static int set_policy(const struct invocation *call, const struct opened *opened, struct error *err)
{
    int code = varve_set_retention(opened->handle, policy_in(call), err);
    return code == 0 && call->json ? show_policy(call, opened, err) : code;
}

static int run_retention(const struct invocation *call, struct error *err)
{
    if (call->operand_count == 0) {
        return opened_run(call, VARVE_READ_ONLY | VARVE_ALLOW_LOCKED, show_policy, err);
    }
    int code = policy_in(call) != NULL ? check_policy(policy_in(call), err) : 0;
    return code != 0 ? code : opened_run(call, VARVE_ALLOW_LOCKED, set_policy, err);
}

const struct command command_retention = {
    .name = "retention",
    .operands = "[POLICY|off]",
    .max_operands = 1,
    .summary = "show or set the policy by which a volume prunes itself",
    .details = "The default is off, which keeps everything for ever. A cluster's leader applies a "
               "policy by itself; a local store or a disk does while it is open. Try one first "
               "with 'varve prune --keep POLICY --dry-run'.\n" POLICY_HELP,
    .examples = "varve retention all:1d,hourly:30d,daily:forever\nvarve retention off",
    .shared = TAKES_STORE | TAKES_JSON,
    .run = run_retention,
};
