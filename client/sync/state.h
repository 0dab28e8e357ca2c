/* One call of clone, link or sync, shared by its parts:
 *
 *   links     which volume, opening it, and the disk's record of it
 *   round     the order of a sync
 *   unsent    the changes of a disk whose key may not write
 *   transfer  moving objects
 *   report    what the caller hears
 *
 * All run on the caller's thread. Their failures name the side that failed. */
#pragma once

#include "client/handle.h"
#include "fs/merge/merge.h"
#include "node/sync/sync_link.h"

struct sync {
    struct varve *disk;
    struct varve *remote;
    struct volume *volume; /* the disk's, for reading */
    struct varve_sync_options options;
    struct varve_synced synced;
    struct varve_progress progress;
    struct links links;
    struct sync_link *link; /* one of those */
    /* In a dry run: the volume's metadata, which a real one stores on the disk. */
    struct scratch_table fetched;
    struct error *err;
};

/* End it with sync_end(), also after a failure. `options` may be NULL. */
int sync_start(struct sync *sync, struct varve *disk, const struct varve_sync_options *options,
               struct error *err);
/* Returns `code`. `synced` may be NULL. */
int sync_end(struct sync *sync, int code, struct varve_synced *synced);

/* Sets `sync->link` to the link to the remote, a new one if need be, and stores it. */
int links_bind(struct sync *sync, const char *url);
int links_store(struct sync *sync, const struct sync_link *link, bool remove);

/* Syncs through `sync->link`. */
int round_run(struct sync *sync);

enum direction {
    DIRECTION_UP,
    DIRECTION_DOWN,
};

/* Runs one of the commands of node/sync/wire.h. */
int transfer_command(struct sync *sync, struct varve *side, const struct client_request *request,
                     cJSON **result, struct buffer *data);
/* Gives the side in that direction all that the frontier wants and it lacks. */
int transfer_objects(struct sync *sync, enum direction direction, struct frontier *frontier);
/* Stores the patch's pages there, and appends their signatures. */
int transfer_patch(struct sync *sync, enum direction direction, const struct patch *patch,
                   struct buffer *signatures);

/* Tells of progress; ECANCELED if the caller has had enough. `arg` is the sync. */
int report_progress(void *arg, struct error *err);
/* Counts and lists what differs between two heads. One of them may have no inode table. */
int report_changes(struct sync *sync, enum direction direction, const struct head *from,
                   const struct head *to);
/* The paths come from the first of the `local` heads that has the inode, and from `result`, which
 * may be NULL. */
int report_conflicts(struct sync *sync, struct slice conflicts, const struct head *const *local,
                     size_t local_count, const struct head *result);

static inline struct varve_flow *flow_of(struct sync *sync, enum direction direction)
{
    return direction == DIRECTION_UP ? &sync->synced.sent : &sync->synced.received;
}

/* Whether nothing was ever put into the tree. */
int round_is_pristine(struct sync *sync, const struct head *head, bool *pristine);
