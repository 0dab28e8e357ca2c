/* The commands that begin and end a sync. None needs OP_ONCE: a merge that is sent again finds its
 * own receipt, and an adoption finds the disk changed, and both say to start again. */
#include <stdlib.h>

#include "base/memory.h"
#include "fs/format/stored_json.h"
#include "node/sync/commands.h"
#include "node/sync/merger.h"
#include "node/sync/rebase.h"
#include "node/sync/receipts.h"
#include "node/sync/sync_link.h"
#include "node/sync/wire.h"

/* One sync.merge, sync.adopt or sync.rebase. */
struct merging {
    struct call *call;
    struct merger *merger;
    struct rebase *rebase;
    struct slice commits;
    uint64_t token;
    struct sync_link link;
    struct links stored;
};

static int read_commits(const struct call *call, struct slice *commits, struct slice *rest,
                        struct error *err)
{
    struct cursor cursor;
    int code = sync_wire_open(call->data, &cursor, err);
    *commits = cursor_slice(&cursor);
    *rest = cursor.rest;
    if (code == 0 && (cursor.failed || commits->size % sizeof(uint64_t) != 0 ||
                      commits->size > SYNC_COMMITS_MAX * sizeof(uint64_t))) {
        return sync_wire_malformed(err);
    }
    return code;
}

/* Whether the volume's history provably lacks a commit at `time`, as after a restore from a backup.
 * A pruned commit lies at or before the `previous` of the next one that is left. */
static int never_had(struct volume *volume, int64_t time, bool *never, struct error *err)
{
    struct head next;
    int code = head_load_from(volume, time, &next, err);
    *never = code == ENOENT || (code == 0 && next.time != time && next.previous < time);
    head_clear(&next);
    return code == ENOENT ? 0 : code;
}

static cJSON *beginning_of(const struct head *head, bool rolled_back,
                           const struct receipts_summary *receipts)
{
    cJSON *json = cJSON_CreateObject();
    struct buffer text = {0};
    head_encode(&text, head);
    json_add_bytes(json, "head", buffer_slice(&text));
    cJSON_AddBoolToObject(json, "rolled_back", rolled_back);
    json_add_u64(json, "receipts", receipts->count);
    json_add_u64(json, "merged", receipts->merged);
    json_add_u64(json, "conflicts", receipts->conflict_count);
    buffer_free(&text);
    return json;
}

static int begin(void *arg, struct job_step *step, struct error *err)
{
    struct call *call = arg;
    struct slice commits;
    struct slice rest;
    uint64_t token = 0;
    int64_t base = 0;
    bool rolled_back = false;
    struct receipts_summary receipts = {0};
    int code = read_commits(call, &commits, &rest, err);
    if (code == 0 &&
        (!json_get_u64(call->args, "token", &token) || !json_get_i64(call->args, "base", &base))) {
        code = sync_wire_malformed(err);
    }
    if (code == 0 && base != 0) {
        code = never_had(step->volume, base, &rolled_back, err);
    }
    code = code != 0 ? code : receipts_find(step->volume, token, commits, &receipts, err);
    if (code == 0) {
        step->result = beginning_of(step->head, rolled_back, &receipts);
        buffer_put_u8(&call->result_data, SYNC_WIRE_VERSION);
        buffer_append(&call->result_data, receipts.conflicts.data, receipts.conflicts.size);
    }
    buffer_free(&receipts.conflicts);
    return code;
}

static int start_merge(struct merging *merging, const struct job_step *step, struct error *err)
{
    const cJSON *args = merging->call->args;
    struct merger_order order = {0};
    struct receipts_summary receipts = {0};
    uint64_t expected = 0;
    uint32_t policy = 0;
    int code = read_commits(merging->call, &merging->commits, &order.pages, err);
    if (code == 0 && (merging->commits.size == 0 || !json_get_u64(args, "token", &merging->token) ||
                      !json_get_u64(args, "receipts", &expected) ||
                      !json_get_u64(args, "base_next", &order.base_next) ||
                      !json_get_u32(args, "policy", &policy) || policy > MERGE_SERVER_WINS)) {
        code = sync_wire_malformed(err);
    }
    if (code == 0) {
        code = receipts_find(step->volume, merging->token, slice_of(NULL, 0), &receipts, err);
    }
    if (code == 0 && receipts.count != expected) {
        code = error_set(err, EAGAIN, "a copy of the disk is being synced too; try again");
    }
    order.policy = policy;
    merging->merger = code == 0 ? merger_new(step, &order) : NULL;
    buffer_free(&receipts.conflicts);
    return code;
}

static int check_step(const struct job_step *step, struct error *err)
{
    if (step->volume->locked) {
        return error_set(err, ERROR_LOCKED, "the volume is encrypted: give its passphrase");
    }
    return 0;
}

static int merge(void *arg, struct job_step *step, struct error *err)
{
    struct merging *merging = arg;
    int code = check_step(step, err);
    if (code == 0 && merging->merger == NULL) {
        code = start_merge(merging, step, err);
    }
    code = code != 0 ? code : merger_step(merging->merger, step, err);
    if (code != 0 || step->more) {
        return code;
    }
    const struct merge_outcome *outcome = merger_outcome(merging->merger);
    struct merge_receipt receipt = {step->time, merging->commits, outcome->conflict_count,
                                    buffer_slice(&outcome->conflicts)};
    return receipts_pack(step->volume, step->packer, merging->token, &receipt, err);
}

/* Reads what sync.adopt and sync.rebase have in common. */
static int read_adoption(struct merging *merging, const struct job_step *step,
                         struct merger_order *order, struct error *err)
{
    const cJSON *args = merging->call->args;
    int64_t present = 0;
    int code = read_commits(merging->call, &merging->commits, &order->pages, err);
    code = code != 0 ? code : sync_link_from_json(json_get(args, "link"), &merging->link, err);
    code = code != 0 ? code : sync_links_load(step->volume, &merging->stored, err);
    order->source = merging->link.heads[SYNC_LINK_REMOTE].inodes;
    if (code == 0 && (order->source == NULL || !json_get_i64(args, "present", &present))) {
        code = sync_wire_malformed(err);
    }
    if (code == 0 && present != step->head->time) {
        code = error_set(err, EAGAIN, "it keeps changing; sync when nothing writes to it");
    }
    const struct sync_link *stored = sync_links_find(&merging->stored, merging->link.uuid);
    order->whole = stored != NULL ? stored->heads[SYNC_LINK_REMOTE].inodes : NULL;
    return code;
}

static void pack_new_base(struct sync_link *link, const struct head *base, struct job_step *step)
{
    sync_link_set_head(link, SYNC_LINK_LOCAL, base);
    sync_link_set_head(link, SYNC_LINK_MERGED, NULL);
    sync_link_set_head(link, SYNC_LINK_OFFERED, NULL);
    link->synced = step->time;
    link->token = step->change;
    sync_link_pack(step->packer, step->volume->id, link);
}

/* The tree and the base that it has in common with the volume change in one commit. */
static int adopt(void *arg, struct job_step *step, struct error *err)
{
    struct merging *merging = arg;
    int code = check_step(step, err);
    if (code == 0 && merging->merger == NULL) {
        struct merger_order order = {.policy = MERGE_MIRROR};
        code = read_adoption(merging, step, &order, err);
        merging->merger = code == 0 ? merger_new(step, &order) : NULL;
    }
    code = code != 0 ? code : merger_step(merging->merger, step, err);
    if (code != 0 || step->more) {
        return code;
    }
    struct head local = step->next;
    local.time = step->publish ? step->time : step->head->time;
    local.next_ino = step->next_ino;
    pack_new_base(&merging->link, &local, step);
    return 0;
}

static int start_rebase(struct merging *merging, const struct job_step *step, struct error *err)
{
    struct merger_order changes = {0};
    uint32_t policy = 0;
    int code = read_adoption(merging, step, &changes, err);
    if (code != 0) {
        return code;
    }
    const struct sync_link *stored = sync_links_find(&merging->stored, merging->link.uuid);
    if (stored == NULL || !json_get_u32(merging->call->args, "policy", &policy) ||
        policy > MERGE_SERVER_WINS) {
        return sync_wire_malformed(err);
    }
    changes.policy = policy;
    changes.base_next = stored->heads[SYNC_LINK_REMOTE].next_ino;
    merging->rebase = rebase_new(&(struct rebase_order){changes, &stored->heads[SYNC_LINK_LOCAL],
                                                        &stored->heads[SYNC_LINK_REMOTE],
                                                        &merging->link.heads[SYNC_LINK_REMOTE]});
    return 0;
}

/* Answers with the merged head, the number of conflicts and their list. */
static int rebase(void *arg, struct job_step *step, struct error *err)
{
    struct merging *merging = arg;
    int code = check_step(step, err);
    if (code == 0 && merging->rebase == NULL) {
        code = start_rebase(merging, step, err);
    }
    code = code != 0 ? code : rebase_step(merging->rebase, step, err);
    if (code != 0 || step->more) {
        return code;
    }
    const struct rebase_outcome *outcome = rebase_outcome(merging->rebase);
    pack_new_base(&merging->link, &outcome->base, step);
    struct buffer *answer = &merging->call->result_data;
    struct buffer merged = {0};
    head_encode(&merged, &outcome->merged);
    buffer_put_u8(answer, SYNC_WIRE_VERSION);
    buffer_put_slice(answer, buffer_slice(&merged));
    buffer_put_varint(answer, outcome->conflict_count);
    buffer_append(answer, outcome->conflicts.data, outcome->conflicts.size);
    buffer_free(&merged);
    return 0;
}

static int record_link(void *arg, struct job_step *step, struct error *err)
{
    const struct call *call = arg;
    struct sync_link link;
    int code = sync_link_from_json(json_get(call->args, "link"), &link, err);
    if (code == 0 && json_get_flag(call->args, "remove")) {
        sync_link_pack_deletion(step->packer, step->volume->id, &link);
    } else if (code == 0) {
        sync_link_pack(step->packer, step->volume->id, &link);
    }
    sync_link_clear(&link);
    return code;
}

static void free_merging(void *arg, const struct error *failure)
{
    (void)failure;
    struct merging *merging = arg;
    merger_free(merging->merger);
    rebase_free(merging->rebase);
    sync_link_clear(&merging->link);
    sync_links_clear(&merging->stored);
    free(merging);
}

static void start_merging(struct call *call, const struct job_type *type)
{
    struct merging *merging = NEW(struct merging);
    merging->call = call;
    call_start_job(call, type, merging);
}

static bool refuse_in_cluster(struct call *call)
{
    bool cluster = call->env->replicated;
    if (cluster) {
        call_fail(call, ENOTSUP, "only a disk or a local store can follow a volume");
    }
    return cluster;
}

static void run_begin(struct call *call)
{
    static const struct job_type type = {.order = JOB_AFTER_COMMIT, .step = begin};
    call_start_job(call, &type, call);
}

static void run_merge(struct call *call)
{
    static const struct job_type type = {JOB_EXCLUSIVE, merge, free_merging};
    start_merging(call, &type);
}

static void run_adopt(struct call *call)
{
    static const struct job_type type = {JOB_EXCLUSIVE, adopt, free_merging};
    if (!refuse_in_cluster(call)) {
        start_merging(call, &type);
    }
}

static void run_rebase(struct call *call)
{
    static const struct job_type type = {JOB_EXCLUSIVE, rebase, free_merging};
    if (!refuse_in_cluster(call)) {
        start_merging(call, &type);
    }
}

static void run_link(struct call *call)
{
    static const struct job_type type = {.order = JOB_BETWEEN_COMMITS, .step = record_link};
    if (!refuse_in_cluster(call)) {
        call_start_job(call, &type, call);
    }
}

const struct engine_command sync_merge_commands[] = {
    {"sync.begin", ROLE_READ, SCOPE_LIVE, run_begin},
    {"sync.merge", ROLE_WRITE, SCOPE_LIVE, run_merge},
    {"sync.adopt", ROLE_ADMIN, SCOPE_LIVE, run_adopt},
    {"sync.rebase", ROLE_ADMIN, SCOPE_LIVE, run_rebase},
    {"sync.link", ROLE_ADMIN, SCOPE_LIVE, run_link},
    {0},
};
