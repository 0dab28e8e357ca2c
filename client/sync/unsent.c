/* The round of a disk that has changes, and a key that may not write. The disk receives the
 * volume's changes all the same, and keeps its own for a key that may. */
#include "client/sync/round.h"
#include "fs/merge/fields.h"
#include "node/sync/wire.h"

int unsent_is_refused(struct sync *sync, bool *refused)
{
    /* Releasing a hold that was never taken does nothing, but takes the right to write. */
    struct client_request request = {.name = "sync.hold", .args = cJSON_CreateObject()};
    cJSON_AddBoolToObject(request.args, "release", true);
    int code = transfer_command(sync, sync->remote, &request, NULL, NULL);
    *refused = code == EACCES;
    return *refused ? 0 : code;
}

static bool same_names(const struct dnode *a, const struct dnode *b)
{
    bool same = a->link_count == b->link_count;
    for (size_t i = 0; same && i < a->link_count; i++) {
        same = dnode_has_link(b, &a->links[i]);
    }
    return same;
}

/* A change that has been undone leaves only other times behind, and does not count. */
static int count_row(struct sync *sync, const struct patch_row *row)
{
    if (row->before.size == 0 || row->after.size == 0) {
        sync->synced.unsent++;
        return 0;
    }
    struct dnode before = {0};
    struct dnode after = {0};
    int code = dnode_load(sync->volume, &row->before, &before, sync->err);
    code = code != 0 ? code : dnode_load(sync->volume, &row->after, &after, sync->err);
    if (code == 0 && (fields_edited(&before, &after) || !same_names(&before, &after))) {
        sync->synced.unsent++;
    }
    dnode_clear(&before);
    dnode_clear(&after);
    return code;
}

int unsent_count(struct round *round)
{
    int code = 0;
    for (struct patch_row row = {0}; code == 0 && patch_next(&round->patch, &row);) {
        code = count_row(round->sync, &row);
    }
    return code;
}

static int read_outcome(struct round *round, struct slice answer)
{
    struct error *err = round->sync->err;
    struct cursor cursor;
    int code = sync_wire_open(answer, &cursor, err);
    struct slice merged = cursor_slice(&cursor);
    round->conflict_count += cursor_varint(&cursor);
    buffer_append(&round->conflicts, cursor.rest.data, cursor.rest.size);
    return code != 0 ? code : head_decode(merged, &round->merged, err);
}

int unsent_rebase(struct round *round)
{
    struct buffer answer = {0};
    int code =
        round_order(round, DIRECTION_DOWN, "sync.rebase", round_adoption_args(round), &answer);
    code = code != 0 ? code : read_outcome(round, buffer_slice(&answer));
    buffer_free(&answer);
    return code;
}

int unsent_complain(struct sync *sync)
{
    return error_set(sync->err, EACCES,
                     "%s: the disk's own changes cannot be sent, as the key has the role read; "
                     "sync with a key that may write, or drop them with --discard-local",
                     handle_name(sync->remote));
}
