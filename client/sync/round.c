/* A sync goes in rounds. Each asks the volume for its head and for the newest commit of the disk
 * that it has merged, downloads that head, and then does one of two things:
 *
 * - If the disk has changed since that commit, it offers the changes, and another round follows.
 * - If not, the disk adopts the head, and the sync is over.
 *
 * A disk whose changes the volume refuses rebases them on the head instead; see unsent.c.
 *
 * So a sync that is cut off needs no recovery: the next one is its next round. The same goes for a
 * failover, a sweep that took uploaded objects, and a write to the disk meanwhile. */
#include "client/sync/round.h"

#include <stdlib.h>
#include <xxhash.h>

#include "base/memory.h"
#include "fs/merge/pairing.h"
#include "node/sync/merger.h"
#include "node/sync/wire.h"

#define ROUNDS_MAX 12
#define INODES_PER_TURN 1024

/* What lasts from one round to the next. */
struct rounds {
    struct head first_ancestor;
    struct head fetched; /* the last head that was downloaded */
    bool offered;
    bool refused; /* the key may not write */
    bool finished;
};

static bool add_commit(void *arg, int64_t time, struct slice record)
{
    struct round *round = arg;
    if (time > round->heads[SYNC_LINK_LOCAL].time) {
        buffer_put_u64(&round->commits, XXH3_64bits(record.data, record.size));
        *ARRAY_PUSH(round->times, round->commit_count) = time;
    }
    return time > round->heads[SYNC_LINK_LOCAL].time && round->commit_count < SYNC_COMMITS_MAX - 2;
}

/* The two that the sync link holds may have been pruned, so they are put in their places by hand.
 */
static bool visit_commit(void *arg, int64_t time, struct slice record)
{
    struct round *round = arg;
    const enum sync_link_head newest_first[] = {SYNC_LINK_OFFERED, SYNC_LINK_MERGED};
    for (size_t i = 0; i < COUNT_OF(newest_first); i++) {
        const struct head *held = &round->heads[newest_first[i]];
        int64_t last = round->commit_count > 0 ? round->times[round->commit_count - 1] : INT64_MAX;
        if (held->time > time && held->time < last) {
            struct buffer text = {0};
            head_encode(&text, held);
            add_commit(round, held->time, buffer_slice(&text));
            buffer_free(&text);
        }
    }
    return add_commit(round, time, record);
}

static int survey_disk(struct round *round)
{
    struct sync *sync = round->sync;
    int code = varve_commit(sync->disk, sync->err);
    code = code != 0 ? code : head_load(sync->volume, &round->local, sync->err);
    if (code == 0) {
        code = head_scan(sync->volume, round->local.time, SCAN_DESCENDING, visit_commit, round,
                         sync->err);
    }
    visit_commit(round, 0, slice_of(NULL, 0));
    return code;
}

/* `rank` is as in struct receipts_summary. */
static int find_ancestor(struct round *round, uint64_t rank)
{
    int64_t time = rank > 0 && rank <= round->commit_count ? round->times[rank - 1] : 0;
    const struct head *known = &round->heads[SYNC_LINK_LOCAL];
    if (time != 0 && round->heads[SYNC_LINK_MERGED].time == time) {
        known = &round->heads[SYNC_LINK_MERGED];
    } else if (time != 0 && round->heads[SYNC_LINK_OFFERED].time == time) {
        known = &round->heads[SYNC_LINK_OFFERED];
    } else if (time != 0) {
        int code = head_load_exact(round->sync->volume, time, &round->ancestor, round->sync->err);
        return code == ENOENT ? EAGAIN : code;
    }
    head_copy(&round->ancestor, known);
    return 0;
}

static int read_beginning(struct round *round, const cJSON *result)
{
    struct sync *sync = round->sync;
    struct buffer head = {0};
    struct cursor conflicts;
    uint64_t rank = 0;
    bool valid = json_get_bytes(result, "head", &head) && json_get_u64(result, "merged", &rank) &&
                 json_get_u64(result, "receipts", &round->receipts) &&
                 json_get_u64(result, "conflicts", &round->conflict_count);
    int code = valid ? sync_wire_open(buffer_slice(&round->conflicts), &conflicts, sync->err)
                     : sync_wire_malformed(sync->err);
    code = code != 0 ? code : head_decode(buffer_slice(&head), &round->remote, sync->err);
    buffer_free(&head);
    /* If the volume has gone back to a backup, forget the base, so that the files that it has lost
     * are not taken for deleted. */
    if (code == 0 && json_get_flag(result, "rolled_back")) {
        sync->synced.rolled_back = true;
        for (enum sync_link_head which = 0; which < SYNC_LINK_HEADS; which++) {
            sync_link_set_head(sync->link, which, NULL);
        }
        code = sync->options.dry_run ? 0 : links_store(sync, sync->link, false);
        code = code != 0 ? code : EAGAIN;
    }
    return code != 0 ? code : find_ancestor(round, rank);
}

static struct buffer start_message(struct slice commits)
{
    struct buffer data = {0};
    buffer_put_u8(&data, SYNC_WIRE_VERSION);
    buffer_put_slice(&data, commits);
    return data;
}

static int begin(struct round *round)
{
    struct sync *sync = round->sync;
    struct buffer data = start_message(buffer_slice(&round->commits));
    struct client_request request = {"sync.begin", cJSON_CreateObject(),
                                     .data = buffer_slice(&data)};
    json_add_u64(request.args, "token", sync->link->token);
    json_add_i64(request.args, "base", round->heads[SYNC_LINK_REMOTE].time);
    cJSON *result = NULL;
    int code = transfer_command(sync, sync->remote, &request, &result, &round->conflicts);
    code = code != 0 ? code : read_beginning(round, result);
    cJSON_Delete(result);
    buffer_free(&data);
    return code;
}

/* The pin lasts until the remote is closed. */
static int fetch(struct round *round, const struct head *known)
{
    struct sync *sync = round->sync;
    struct op pin = {.type = OP_PIN, .offset = (uint64_t)round->remote.time};
    bool same = page_equal(round->remote.inodes, round->heads[SYNC_LINK_REMOTE].inodes);
    if (same && page_equal(round->local.inodes, round->ancestor.inodes)) {
        return 0;
    }
    int code = handle_run_on(sync->remote, handle_name(sync->remote), &pin, NULL, sync->err);
    if (code != 0) {
        return code == ENOENT ? EAGAIN : code;
    }
    struct frontier frontier = frontier_new(sync->volume, round->scratch);
    frontier_want(&frontier, round->remote.inodes);
    frontier_have(&frontier, known->inodes);
    code = transfer_objects(sync, DIRECTION_DOWN, &frontier);
    frontier_clear(&frontier);
    return code;
}

static struct pairing pairing_of(struct round *round, enum direction direction)
{
    struct pairing_side local = {&round->heads[SYNC_LINK_LOCAL], &round->local};
    struct pairing_side remote = {&round->heads[SYNC_LINK_REMOTE], &round->remote};
    bool up = direction == DIRECTION_UP;
    round->sync->progress.path = "comparing";
    return (struct pairing){round->sync->volume, up ? local : remote, up ? remote : local,
                            report_progress, round->sync};
}

int round_is_pristine(struct sync *sync, const struct head *head, bool *pristine)
{
    struct dnode root;
    int code = dnode_load(sync->volume, &head->root, &root, sync->err);
    *pristine = root.attributes.version == 1;
    dnode_clear(&root);
    return code;
}

static int find_changes(struct round *round, bool *any)
{
    bool pristine = false;
    int code = round_is_pristine(round->sync, &round->local, &pristine);
    if (code == 0 && !pristine && !page_equal(round->local.inodes, round->ancestor.inodes)) {
        struct pairing pairing = pairing_of(round, DIRECTION_UP);
        code = pairing_changes(&pairing, &round->ancestor, &round->patch, round->sync->err);
    }
    *any = patch_next(&round->patch, &(struct patch_row){0});
    return scratch_status(round->scratch, code, round->sync->err);
}

static enum merge_policy policy_of(const struct sync *sync)
{
    return sync->options.on_conflict == VARVE_SERVER_WINS ? MERGE_SERVER_WINS : MERGE_KEEP_BOTH;
}

/* Plans here the merge that the volume would make, for a dry run or to refuse before uploading. */
static int rehearse(struct round *round, uint64_t max_size)
{
    struct sync *sync = round->sync;
    struct merge_settings settings = {policy_of(sync), round->remote.next_ino,
                                      round->heads[SYNC_LINK_REMOTE].next_ino, round->local.time,
                                      1};
    struct merge *merge = merge_new(sync->volume, &round->remote, &round->patch, &settings);
    const struct merge_outcome *outcome = merge_outcome(merge);
    int code = 0;
    for (bool planned = false; code == 0 && !planned;) {
        code = merge_plan(merge, INODES_PER_TURN, &planned, sync->err);
        code = code != 0 ? code : report_progress(sync, sync->err);
    }
    if (code == 0 && (code = merger_check_quota(max_size, round->remote.used, outcome->growth,
                                                sync->err)) != 0) {
        error_about(sync->err, handle_name(sync->remote));
    }
    round->conflict_count += outcome->conflict_count;
    buffer_append(&round->conflicts, outcome->conflicts.data, outcome->conflicts.size);
    merge_free(merge);
    return code;
}

static int upload(struct round *round)
{
    struct sync *sync = round->sync;
    struct frontier frontier = frontier_new(sync->volume, round->scratch);
    struct lookup target = lookup_at(sync->volume, &round->remote);
    struct patch_row row = {0};
    int code = 0;
    while (code == 0 && patch_next(&round->patch, &row)) {
        code = patch_want(&row, &target, &frontier, sync->err);
        code = code != 0 ? code : report_progress(sync, sync->err);
    }
    code = code != 0 ? code : transfer_objects(sync, DIRECTION_UP, &frontier);
    lookup_clear(&target);
    frontier_clear(&frontier);
    return code;
}

int round_order(struct round *round, enum direction direction, const char *command, cJSON *args,
                struct buffer *answer)
{
    struct sync *sync = round->sync;
    bool up = direction == DIRECTION_UP;
    struct buffer data = start_message(up ? buffer_slice(&round->commits) : slice_of(NULL, 0));
    sync->progress.path = "merging";
    int code = report_progress(sync, sync->err);
    code = code != 0 ? code : transfer_patch(sync, direction, &round->patch, &data);
    if (code == 0) {
        struct client_request request = {command, args, .data = buffer_slice(&data)};
        code = transfer_command(sync, up ? sync->remote : sync->disk, &request, NULL, answer);
    } else {
        cJSON_Delete(args);
    }
    buffer_free(&data);
    return code;
}

static int offer(struct round *round)
{
    struct sync *sync = round->sync;
    uint64_t max_size = handle_settings(sync->remote).max_size;
    int64_t growth = (int64_t)(round->local.used - round->ancestor.used);
    int code = 0;
    if (sync->options.dry_run ||
        merger_check_quota(max_size, round->remote.used, growth, NULL) != 0) {
        code = rehearse(round, max_size);
    }
    if (code == 0 && !sync->options.dry_run) {
        bool later = round->ancestor.time > round->heads[SYNC_LINK_LOCAL].time;
        sync_link_set_head(sync->link, SYNC_LINK_MERGED, later ? &round->ancestor : NULL);
        sync_link_set_head(sync->link, SYNC_LINK_OFFERED, &round->local);
        code = links_store(sync, sync->link, false);
    }
    code = code != 0 ? code : upload(round);
    if (code != 0 || sync->options.dry_run) {
        return code;
    }
    cJSON *args = cJSON_CreateObject();
    json_add_u64(args, "token", sync->link->token);
    json_add_u64(args, "receipts", round->receipts);
    json_add_u64(args, "policy", policy_of(sync));
    json_add_u64(args, "base_next", round->heads[SYNC_LINK_REMOTE].next_ino);
    return round_order(round, DIRECTION_UP, "sync.merge", args, NULL);
}

cJSON *round_adoption_args(struct round *round)
{
    struct sync_link next = *round->sync->link;
    next.heads[SYNC_LINK_REMOTE] = round->remote;
    cJSON *args = cJSON_CreateObject();
    cJSON_AddItemToObject(args, "link", sync_link_to_json(&next));
    json_add_i64(args, "present", round->local.time);
    json_add_u64(args, "policy", policy_of(round->sync));
    return args;
}

/* Makes the disk's tree equal to the volume's, whatever the disk has changed. */
static int adopt(struct round *round)
{
    bool settled = page_equal(round->remote.inodes, round->heads[SYNC_LINK_REMOTE].inodes) &&
                   page_equal(round->local.inodes, round->heads[SYNC_LINK_LOCAL].inodes);
    if (settled || round->sync->options.dry_run) {
        return 0;
    }
    struct pairing pairing = pairing_of(round, DIRECTION_DOWN);
    round->patch = patch_new(round->scratch);
    int code = pairing_differences(&pairing, &round->patch, round->sync->err);
    return code != 0
               ? code
               : round_order(round, DIRECTION_DOWN, "sync.adopt", round_adoption_args(round), NULL);
}

static int receive_only(struct round *round)
{
    int code = unsent_count(round);
    if (code != 0 || round->sync->synced.unsent == 0) {
        return code != 0 ? code : adopt(round);
    }
    if (page_equal(round->remote.inodes, round->heads[SYNC_LINK_REMOTE].inodes)) {
        return 0;
    }
    return round->sync->options.dry_run ? rehearse(round, 0) : unsent_rebase(round);
}

/* Conflicts come first, as the disk now has no other record of them. */
static int report(struct round *round, const struct rounds *rounds)
{
    struct sync *sync = round->sync;
    bool dry = sync->options.dry_run;
    const struct head *local[] = {&round->local, &rounds->first_ancestor,
                                  &round->heads[SYNC_LINK_LOCAL]};
    struct slice conflicts = slice_of(round->conflicts.data + 1, round->conflicts.size - 1);
    struct head adopted = {0};
    sync->synced.conflicts = round->conflict_count;
    const struct head *result = round->merged.inodes != NULL ? &round->merged : &round->remote;
    int code = report_conflicts(sync, conflicts, local, COUNT_OF(local), dry ? NULL : result);
    if (code == 0 && rounds->offered) {
        code = report_changes(sync, DIRECTION_UP, &rounds->first_ancestor, &round->local);
    }
    if (code == 0 && dry && sync->options.discard_local) {
        code = report_changes(sync, DIRECTION_DOWN, &round->local, &round->ancestor);
    }
    if (code == 0 && dry) {
        return report_changes(sync, DIRECTION_DOWN, &round->heads[SYNC_LINK_REMOTE],
                              &round->remote);
    }
    code = code != 0 ? code : head_load(sync->volume, &adopted, sync->err);
    code = code != 0 ? code : report_changes(sync, DIRECTION_DOWN, &round->local, &adopted);
    head_clear(&adopted);
    return code;
}

static void replace_head(struct head *head, const struct head *with)
{
    head_clear(head);
    head_copy(head, with);
}

static int play(struct round *round, struct rounds *rounds)
{
    bool changed = false;
    const struct head *base = &round->heads[SYNC_LINK_REMOTE];
    int code = survey_disk(round);
    code = code != 0 ? code : begin(round);
    code =
        code != 0 ? code : fetch(round, rounds->fetched.inodes != NULL ? &rounds->fetched : base);
    if (code == 0 && !round->sync->options.discard_local) {
        code = find_changes(round, &changed);
    }
    if (code == 0 && changed && !rounds->offered) {
        code = unsent_is_refused(round->sync, &rounds->refused);
    }
    if (code != 0) {
        return code;
    }
    replace_head(&rounds->fetched, &round->remote);
    if (!rounds->offered) {
        replace_head(&rounds->first_ancestor, &round->ancestor);
    }
    bool offering = changed && !rounds->refused;
    rounds->offered |= offering;
    if (offering) {
        code = offer(round);
    } else {
        code = changed ? receive_only(round) : adopt(round);
    }
    rounds->finished = code == 0 && (!offering || round->sync->options.dry_run);
    return rounds->finished ? report(round, rounds) : code;
}

static int play_round(struct sync *sync, struct rounds *rounds)
{
    struct round round = {.sync = sync, .heads = sync->link->heads};
    round.scratch = scratch_new(sync->volume->format.encrypted);
    round.patch = patch_new(round.scratch);
    sync->synced.unsent = 0;
    int code = play(&round, rounds);
    /* A sweep of the disk has taken a part of the download. */
    if (code == ENODATA) {
        head_clear(&rounds->fetched);
    }
    scratch_free(round.scratch);
    buffer_free(&round.conflicts);
    buffer_free(&round.commits);
    free(round.times);
    head_clear(&round.merged);
    head_clear(&round.ancestor);
    head_clear(&round.remote);
    head_clear(&round.local);
    return code;
}

static bool read_fetched(void *arg, const struct signature *signature, struct buffer *envelope)
{
    const struct sync *sync = arg;
    struct slice stored;
    bool found = scratch_get(sync->fetched, scratch_signed(1, signature), &stored);
    buffer_append(envelope, stored.data, stored.size);
    return found;
}

static void read_traffic(void *arg)
{
    struct sync *sync = arg;
    struct session_traffic traffic = session_traffic(handle_session(sync->remote));
    sync->synced.sent.bytes = traffic.sent;
    sync->synced.received.bytes = traffic.received;
}

/* The remote's hold ends when it is closed, but the disk stays open. */
static void hold_sweeps(struct sync *sync, bool hold)
{
    struct client_request request = {.name = "sync.hold", .args = cJSON_CreateObject()};
    cJSON_AddBoolToObject(request.args, "release", !hold);
    handle_command(sync->disk, &request, NULL, NULL, NULL);
}

int round_run(struct sync *sync)
{
    if (sync->options.dry_run) {
        sync->fetched = scratch_add_table(scratch_new(false), SCRATCH_PLAIN);
        objects_set_fallback(sync->volume->objects, read_fetched, sync);
    } else {
        hold_sweeps(sync, true);
    }
    struct rounds rounds = {0};
    int code = 0;
    for (int i = 0; code == 0 && !rounds.finished; i++) {
        code = i < ROUNDS_MAX ? play_round(sync, &rounds)
                              : error_set(sync->err, EBUSY,
                                          "%s: it keeps changing; sync when nothing writes to it",
                                          handle_name(sync->disk));
        code = (code == EAGAIN || code == ENODATA) && i + 1 < ROUNDS_MAX ? 0 : code;
    }
    head_clear(&rounds.first_ancestor);
    head_clear(&rounds.fetched);
    if (code != 0) {
        sync->synced.unsent = 0;
    } else if (sync->synced.unsent > 0) {
        code = unsent_complain(sync);
    }
    if (sync->options.dry_run) {
        return scratch_status(sync->fetched.scratch, code, sync->err);
    }
    hold_sweeps(sync, false);
    handle_call(sync->remote, read_traffic, sync);
    return code == EAGAIN ? EBUSY : code;
}
