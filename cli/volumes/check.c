/* check. */
#include <inttypes.h>
#include <stdio.h>

#include "base/moment.h"
#include "base/units.h"
#include "cli/meter.h"
#include "cli/opened.h"
#include "cli/print.h"
#include "client/location.h"

struct report {
    const struct invocation *call;
    struct meter meter;
    struct varve_volume volume;
    struct varve_checked checked;
    cJSON *findings; /* for --json */
    bool index_damaged;
};

static const char *kind_name(uint32_t kind)
{
    switch (kind) {
    case VARVE_DAMAGED_OBJECT:
        return "object";
    case VARVE_DAMAGED_PATH:
        return "path";
    case VARVE_DAMAGED_COMMIT:
        return "commit";
    case VARVE_DAMAGED_INDEX:
        return "index";
    default:
        return "unchecked";
    }
}

static cJSON *json_of(const struct varve_finding *finding)
{
    cJSON *json = cJSON_CreateObject();
    cJSON_AddStringToObject(json, "kind", kind_name(finding->kind));
    json_add_bytes(json, "name", slice_of_string(finding->name));
    if (finding->node != 0) {
        json_add_integer(json, "node", finding->node);
    }
    if (*finding->volume != '\0') {
        cJSON_AddStringToObject(json, "volume", finding->volume);
    }
    if (finding->time != 0) {
        cJSON_AddStringToObject(json, "time", moment_format(finding->time).text);
    }
    return json;
}

static void print_finding(const struct varve_finding *finding)
{
    if (finding->node != 0) {
        printf("node %" PRIu64 "%s", finding->node, *finding->volume != '\0' ? ", volume " : "");
        printf("%s: ", finding->volume);
    }
    if (finding->kind != VARVE_DAMAGED_INDEX) {
        printf("damaged %s", kind_name(finding->kind));
        if (finding->kind == VARVE_DAMAGED_PATH) {
            printf(" at %s", print_time(finding->time).text);
        }
        printf(": ");
    }
    print_name(finding->name, '\n');
}

static void on_found(void *arg, const struct varve_finding *finding)
{
    struct report *report = arg;
    report->index_damaged |= finding->kind == VARVE_DAMAGED_INDEX;
    meter_clear(&report->meter);
    if (finding->kind == VARVE_UNCHECKED) {
        struct error warning;
        error_format(&warning, 0, "node %" PRIu64 " was not checked: %s", finding->node,
                     finding->name);
        meter_warn(&report->meter, warning.message);
    } else if (!report->call->json) {
        print_finding(finding);
    }
    cJSON_AddItemToArray(report->findings, json_of(finding));
}

static bool on_progress(void *arg, const struct varve_progress *progress)
{
    return meter_update(&((struct report *)arg)->meter, progress);
}

static int check_once(struct report *report, struct error *err)
{
    struct opened opened;
    int code = opened_open(report->call, VARVE_READ_ONLY | VARVE_ALLOW_LOCKED, &opened, err);
    report->index_damaged = code == ERROR_DAMAGED;
    if (code != 0) {
        return code;
    }
    struct varve_check_options options = {.repair = invocation_has(report->call, "repair"),
                                          .found = on_found,
                                          .progress = on_progress,
                                          .arg = report};
    varve_describe(opened.handle, &report->volume);
    meter_start(&report->meter, "checking");
    code = varve_check(opened.handle, &options, &report->checked, err);
    meter_stop(&report->meter);
    return opened_close(&opened, code, err);
}

static int salvage_and_check(struct report *report, struct error *err)
{
    const char *store = report->call->store;
    int code = varve_salvage(store, err);
    if (code != 0) {
        return code;
    }
    struct error note;
    error_format(&note, 0,
                 "%s: its index has been rebuilt. Commits may have been lost: see 'varve "
                 "log'. The old index is in index.damaged",
                 store);
    command_report(&note);
    cJSON_Delete(report->findings);
    report->findings = cJSON_CreateArray();
    code = check_once(report, err);
    report->checked.repaired++;
    return code;
}

static void print_summary(struct report *report)
{
    const struct varve_checked *checked = &report->checked;
    if (report->call->json) {
        cJSON *json = cJSON_CreateObject();
        json_add_integer(json, "objects", checked->objects);
        json_add_integer(json, "bytes", checked->bytes);
        json_add_integer(json, "damaged", checked->damaged);
        json_add_integer(json, "repaired", checked->repaired);
        json_add_integer(json, "unchecked", checked->unchecked);
        cJSON_AddItemReferenceToObject(json, "findings", report->findings);
        print_json(json, "\n");
        return;
    }
    printf("checked %" PRIu64 " objects (%s)", checked->objects,
           units_format_size(checked->bytes).text);
    if (report->volume.kind == VARVE_CLUSTER) {
        printf(" on %" PRIu64 " of %" PRIu64 " nodes", checked->stores,
               checked->stores + checked->unchecked);
    }
    printf(": %" PRIu64 " damaged, %" PRIu64 " repaired\n", checked->damaged, checked->repaired);
    if (report->volume.locked) {
        puts("The volume is locked: with --passphrase-file, tampering is found too, and paths are "
             "named.");
    }
}

static const char *remedy(const struct report *report)
{
    bool mendable = report->volume.kind == VARVE_CLUSTER ||
                    (report->volume.kind == VARVE_LOCAL && report->index_damaged);
    if (mendable && !invocation_has(report->call, "repair")) {
        return "run 'varve check --repair'";
    }
    if (report->checked.unchecked > 0) {
        return "start the other nodes, and repair again";
    }
    return "there is no good copy; replace or remove the damaged paths, and prune their history";
}

static int run_check(const struct invocation *call, struct error *err)
{
    struct report report = {.call = call, .findings = cJSON_CreateArray()};
    int code = check_once(&report, err);
    if (report.index_damaged && invocation_has(call, "repair") &&
        location_kind(call->store) == VARVE_LOCAL && report.volume.kind != VARVE_CLUSTER) {
        code = salvage_and_check(&report, err);
    }
    if (code == 0) {
        print_summary(&report);
    }
    cJSON_Delete(report.findings);
    if (code == 0 && report.checked.damaged > 0) {
        fflush(stdout);
        return error_set(err, ERROR_DAMAGED, "%s is damaged: %s", call->store, remedy(&report));
    }
    return code;
}

static const struct command_option options[] = {
    {"repair", 0, NULL, "replace what is damaged with good copies from other nodes"},
    {0},
};

const struct command command_check = {
    .name = "check",
    .summary = "verify every object, and name the paths that are damaged",
    .details =
        "On a cluster, each node checks all the volumes that the key can read, while it goes "
        "on serving. The exit status is 1 if damage remains.\n"
        "A local store or a disk has no other copy of an object. There, --repair can only "
        "rebuild a local store's index.",
    .examples = "varve check\nvarve check --repair -s varve://node1:7400",
    .shared = TAKES_STORE | TAKES_JSON,
    .options = options,
    .run = run_check,
};
