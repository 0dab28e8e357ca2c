/* prune and retention. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/ascii.h"
#include "base/units.h"
#include "cli/meter.h"
#include "cli/opened.h"
#include "cli/print.h"
#include "fs/gc/retention.h"

#define POLICY_HELP                                                                                \
    "A policy is tiers of HOW-OFTEN:UP-TO-AGE, youngest first. HOW-OFTEN is all, hourly, daily, "  \
    "weekly, monthly, yearly or a duration, and the age is a duration or 'forever'. What is "      \
    "older than the last tier goes. The present, snapshots and mounted views always stay. In a "   \
    "duration 'm' is minutes and 'mo' is months. A tier must reach back at least one step."

static int check_policy(const char *text, struct error *err)
{
    struct retention policy;
    return retention_parse(text, &policy, err) == 0 ? 0 : ERROR_USAGE;
}

static cJSON *json_of(const struct varve_pruned *pruned, bool dry)
{
    cJSON *json = cJSON_CreateObject();
    cJSON_AddBoolToObject(json, "dry_run", dry);
    json_add_integer(json, "removed", pruned->commits_removed);
    json_add_integer(json, "kept", pruned->commits_kept);
    json_add_integer(json, "held", pruned->commits_held);
    json_add_integer(json, "objects", pruned->objects_removed);
    json_add_integer(json, "freed", pruned->bytes_freed);
    return json;
}

static void print_pruned(const struct invocation *call, const struct varve_pruned *pruned)
{
    bool dry = invocation_has(call, "dry-run");
    if (call->json) {
        print_json(json_of(pruned, dry), "\n");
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

static void print_policy_json(cJSON *json, const char *policy)
{
    cJSON_AddItemToObject(json, "keep",
                          policy != NULL ? cJSON_CreateString(policy) : cJSON_CreateNull());
    print_json(json, "\n");
}

static int show_policy(const struct invocation *call, const struct opened *opened,
                       struct error *err)
{
    char *policy = NULL;
    struct error fault;
    int code = varve_get_retention(opened->handle, &policy, err);
    if (code == 0 && call->json) {
        print_policy_json(cJSON_CreateObject(), policy);
    } else if (code == 0) {
        print_name(policy != NULL ? policy : "off", '\n');
    }
    if (policy != NULL && check_policy(policy, &fault) != 0) {
        command_note("warning: this release does not apply it, so set another: %s", fault.message);
    }
    free(policy);
    return code;
}

/* Says a valid policy in words, so that a slip in a unit shows. The caller frees the text. */
static char *describe_policy(const char *text)
{
    struct retention policy;
    struct buffer words = {0};
    retention_parse(text, &policy, NULL);
    for (size_t i = 0; i < policy.count; i++) {
        const struct retention_tier *tier = &policy.tiers[i];
        struct units_text step = units_spell_duration(tier->every);
        if (tier->every == 0) {
            buffer_printf(&words, "every commit");
        } else { /* "every day" reads better than "every 1 day". */
            buffer_printf(&words, "%s every %s", i > 0 ? ", one" : "one commit",
                          step.text + (strncmp(step.text, "1 ", 2) == 0 ? 2 : 0));
        }
        buffer_printf(&words, " for %s",
                      tier->age == INT64_MAX ? "ever" : units_spell_duration(tier->age).text);
    }
    return (char *)words.data;
}

static int estimate(struct varve *handle, const char *policy, struct varve_pruned *pruned,
                    struct error *err)
{
    struct varve_prune_options options = {.keep = policy != NULL ? policy : "all:forever",
                                          .dry_run = true};
    return varve_prune(handle, &options, pruned, err);
}

/* Returns the policy on the command line, or NULL for "off". */
static const char *policy_in(const struct invocation *call)
{
    return !ascii_same(call->operands[0], "off") ? call->operands[0] : NULL;
}

static int try_policy(const struct invocation *call, const struct opened *opened, struct error *err)
{
    const char *policy = policy_in(call);
    struct varve_pruned pruned;
    int code = estimate(opened->handle, policy, &pruned, err);
    if (code == 0 && call->json) {
        print_policy_json(json_of(&pruned, true), policy);
    } else if (code == 0) {
        char *words = describe_policy(policy != NULL ? policy : "all:forever");
        printf("would keep %s\n", words);
        print_pruned(call, &pruned);
        free(words);
    }
    return code;
}

/* Sets the policy, and says what it forgets. The estimate comes first, as the policy starts to
 * prune at once. An estimate can fail where setting does not, for instance on a damaged volume. */
static int set_and_explain(struct varve *handle, const char *policy, struct error *err)
{
    struct varve_pruned pruned;
    struct error failure;
    int unknown = estimate(handle, policy, &pruned, &failure);
    if (unknown == ETIMEDOUT) {
        *err = failure;
        return unknown;
    }
    int code = varve_set_retention(handle, policy, err);
    if (code != 0) {
        return code;
    }
    char *words = describe_policy(policy);
    if (unknown != 0) {
        command_note("the policy keeps %s; what it will forget is unknown: %s", words,
                     failure.message);
    } else {
        command_note("the policy keeps %s; it will forget %" PRIu64 " of %" PRIu64
                     " commits now and free %s",
                     words, pruned.commits_removed, pruned.commits_removed + pruned.commits_kept,
                     units_format_size(pruned.bytes_freed).text);
    }
    free(words);
    return 0;
}

static int set_policy(const struct invocation *call, const struct opened *opened, struct error *err)
{
    const char *policy = policy_in(call);
    int code = policy != NULL ? set_and_explain(opened->handle, policy, err)
                              : varve_set_retention(opened->handle, NULL, err);
    return code == 0 && call->json ? show_policy(call, opened, err) : code;
}

static int run_retention(const struct invocation *call, struct error *err)
{
    bool dry = invocation_has(call, "dry-run");
    if (call->operand_count == 0) {
        return dry ? error_set(err, ERROR_USAGE, "--dry-run needs a policy to try")
                   : opened_run(call, VARVE_READ_ONLY | VARVE_ALLOW_LOCKED, show_policy, err);
    }
    int code = policy_in(call) != NULL ? check_policy(policy_in(call), err) : 0;
    return code != 0 ? code
                     : opened_run(call, VARVE_ALLOW_LOCKED, dry ? try_policy : set_policy, err);
}

const struct command command_retention = {
    .name = "retention",
    .operands = "[POLICY|off]",
    .max_operands = 1,
    .summary = "show or set the policy by which a volume prunes itself",
    .details = "The default is off, which keeps everything for ever. A cluster's leader applies a "
               "policy by itself; a local store or a disk does while it is open. Setting one "
               "says how much it will forget, which cannot be undone: try it first with "
               "--dry-run.\n" POLICY_HELP,
    .examples = "varve retention all:1d,daily:6mo --dry-run\n"
                "varve retention all:1d,hourly:30d,daily:forever\nvarve retention off",
    .shared = TAKES_STORE | TAKES_JSON,
    .options =
        (const struct command_option[]){
            {"dry-run", 0, NULL, "only say what the policy would forget"}, {0}},
    .run = run_retention,
};
