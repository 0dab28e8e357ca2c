/* What clone, link and sync print: progress, paths, conflicts and totals, as text or as JSON. */
#pragma once

#include "cli/command.h"
#include "cli/meter.h"
#include "cli/print.h"

struct summary {
    const struct invocation *call;
    struct meter meter;
    bool dry_run;
    bool listing; /* every path */
    /* For JSON. The paths are streamed, as there can be any number. */
    struct json_array changes;
    cJSON *conflicts;
    cJSON *volumes;
    struct varve_synced total;
};

/* Starts a summary, and returns the sync options that report to it. opened_options() must have
 * accepted the call. End it with summary_finish(). */
struct varve_sync_options summary_start(struct summary *summary, const struct invocation *call,
                                        const char *verb);
/* Adds the result of syncing with one volume. */
void summary_add(struct summary *summary, const char *url, const struct varve_synced *synced);
/* Ends the summary, and prints its JSON if that was asked for. `code` is the outcome of the
 * command. */
void summary_finish(struct summary *summary, int code);
