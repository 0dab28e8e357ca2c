#include "cli/sync/sync_summary.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/memory.h"
#include "base/units.h"
#include "cli/difference.h"
#include "cli/opened.h"

static const char *const conflict_names[] = {
    [VARVE_BOTH_CHANGED] = "both-changed",
    [VARVE_DELETED_ON_DISK] = "deleted-on-disk",
    [VARVE_DELETED_ON_SERVER] = "deleted-on-server",
    [VARVE_BOTH_RENAMED] = "both-renamed",
    [VARVE_NAME_TAKEN] = "name-taken",
    [VARVE_MOVED_INTO_EACH_OTHER] = "moved-into-each-other",
    [VARVE_ATTRIBUTES_DIFFER] = "attributes-differ",
};

static bool on_progress(void *arg, const struct varve_progress *progress)
{
    struct summary *summary = arg;
    summary->meter.verb = progress->path != NULL ? progress->path : summary->meter.verb;
    return meter_update(&summary->meter, progress);
}

static void on_change(void *arg, bool sent, const struct varve_difference *difference)
{
    struct summary *summary = arg;
    meter_clear(&summary->meter);
    if (!summary->call->json) {
        printf("%-8s", sent ? "send" : "receive");
        difference_print(difference);
        return;
    }
    cJSON *json = difference_to_json(difference);
    cJSON_AddStringToObject(json, "direction", sent ? "sent" : "received");
    if (!summary->changes.begun) {
        fputs("{\"changes\":", stdout);
    }
    print_element(&summary->changes, json);
}

static void on_conflict(void *arg, const struct varve_conflict *conflict)
{
    struct summary *summary = arg;
    if (summary->call->json) {
        cJSON *json = cJSON_CreateObject();
        bool known = conflict->kind > 0 && conflict->kind < COUNT_OF(conflict_names);
        cJSON_AddStringToObject(json, "kind", known ? conflict_names[conflict->kind] : "other");
        json_add_bytes(json, "path", slice_of_string(conflict->path));
        if (conflict->kept_as != NULL) {
            json_add_bytes(json, "kept_as", slice_of_string(conflict->kept_as));
        }
        cJSON_AddItemToArray(summary->conflicts, json);
        return;
    }
    meter_clear(&summary->meter);
    fputs("conflict: ", stdout);
    print_name(conflict->path, ':');
    printf(" %s", conflict->reason);
    if (conflict->kept_as != NULL) {
        fputs("; the disk's version is ", stdout);
        print_name(conflict->kept_as, '\n');
    } else {
        puts(summary->dry_run ? "" : "; the server's version stays");
    }
}

struct varve_sync_options summary_start(struct summary *summary, const struct invocation *call,
                                        const char *verb)
{
    *summary = (struct summary){
        .call = call,
        .dry_run = invocation_has(call, "dry-run"),
        .conflicts = cJSON_CreateArray(),
        .volumes = cJSON_CreateArray(),
    };
    summary->listing = summary->dry_run || invocation_has(call, "verbose");
    meter_start(&summary->meter, verb);
    struct varve_options access = {0};
    opened_options(call, &access, NULL);
    return (struct varve_sync_options){
        .key_file = access.key_file,
        .timeout_ms = access.timeout_ms,
        .dry_run = summary->dry_run,
        .progress = on_progress,
        .conflict = on_conflict,
        .change = summary->listing ? on_change : NULL,
        .arg = summary,
    };
}

static void add_flow(struct varve_flow *total, const struct varve_flow *flow)
{
    total->added += flow->added;
    total->changed += flow->changed;
    total->renamed += flow->renamed;
    total->removed += flow->removed;
    total->objects += flow->objects;
    total->bytes += flow->bytes;
}

static void add_flow_json(cJSON *object, const char *key, const struct varve_flow *flow)
{
    cJSON *json = cJSON_AddObjectToObject(object, key);
    json_add_integer(json, "added", flow->added);
    json_add_integer(json, "changed", flow->changed);
    json_add_integer(json, "renamed", flow->renamed);
    json_add_integer(json, "removed", flow->removed);
    json_add_integer(json, "objects", flow->objects);
    json_add_integer(json, "bytes", flow->bytes);
}

static cJSON *json_of(const struct varve_synced *synced)
{
    cJSON *json = cJSON_CreateObject();
    add_flow_json(json, "sent", &synced->sent);
    add_flow_json(json, "received", &synced->received);
    json_add_integer(json, "conflict_count", synced->conflicts);
    json_add_integer(json, "unsent", synced->unsent);
    return json;
}

static void print_flow(const char *label, const struct varve_flow *flow)
{
    printf("  %-14s %" PRIu64 " added, %" PRIu64 " changed, %" PRIu64 " renamed, %" PRIu64
           " removed (%s)\n",
           label, flow->added, flow->changed, flow->renamed, flow->removed,
           units_format_size(flow->bytes).text);
}

static void print_totals(const struct summary *summary, const char *url,
                         const struct varve_synced *synced)
{
    print_name(url, ':');
    if (synced->deferred && !summary->dry_run) {
        puts(" linked; 'varve sync' merges the disk with it");
        return;
    }
    putchar('\n');
    print_flow(summary->dry_run ? "would send:" : "sent:", &synced->sent);
    print_flow(summary->dry_run ? "would receive:" : "received:", &synced->received);
    if (synced->conflicts > 0) {
        printf("  %" PRIu64 " conflict%s\n", synced->conflicts, synced->conflicts > 1 ? "s" : "");
    }
}

void summary_add(struct summary *summary, const char *url, const struct varve_synced *synced)
{
    meter_clear(&summary->meter);
    if (synced->rolled_back) {
        meter_warn(&summary->meter,
                   "the volume has gone back to before the last sync, so nothing that it lacks was "
                   "taken for deleted");
    }
    add_flow(&summary->total.sent, &synced->sent);
    add_flow(&summary->total.received, &synced->received);
    summary->total.conflicts += synced->conflicts;
    summary->total.unsent += synced->unsent;
    cJSON *json = json_of(synced);
    json_add_bytes(json, "url", slice_of_string(url));
    cJSON_AddBoolToObject(json, "merged",
                          !synced->deferred && !summary->dry_run && synced->unsent == 0);
    cJSON_AddItemToArray(summary->volumes, json);
    if (!summary->call->json) {
        print_totals(summary, url, synced);
    }
}

void summary_finish(struct summary *summary, int code)
{
    meter_stop(&summary->meter);
    bool any = code == 0 || summary->changes.begun || cJSON_GetArraySize(summary->volumes) > 0;
    cJSON *json = json_of(&summary->total);
    cJSON_AddItemToObject(json, "conflicts", summary->conflicts);
    cJSON_AddItemToObject(json, "volumes", summary->volumes);
    if (summary->listing && !summary->changes.begun) {
        cJSON_AddArrayToObject(json, "changes");
    }
    struct buffer text = {0};
    json_print(&text, json);
    /* The object is open already, and goes on after its first member. */
    if (summary->changes.begun) {
        print_array_end(&summary->changes);
        text.data[0] = ',';
    }
    if (summary->call->json && any) {
        print_json_text(buffer_slice(&text), "\n");
    }
    buffer_free(&text);
    cJSON_Delete(json);
}
