/* The commands that move objects. They keep nothing between calls, so a transfer can stop and go on
 * at any point, under any leader. */
#include "base/memory.h"
#include "fs/merge/frontier.h"
#include "node/engine/volume/collector.h"
#include "node/sync/commands.h"
#include "node/sync/intake.h"
#include "node/sync/wire.h"
#include "store/object/envelope.h"

#define ANSWER_BYTES (2 * MIB)
/* In lookups of the index: what one call may spend, what it may spend below one object, and what
 * reading an envelope costs. */
#define EFFORT_PER_CALL 65536
#define EFFORT_PER_OBJECT 8192
#define EFFORT_PER_READ 16
/* Sweeps wait for a sync, so as not to take what it has put; but no longer than this for one that
 * has stalled. */
#define SWEEP_DELAY_MS 3600000

/* Also false when `effort` runs out. */
static bool is_whole(struct volume *volume, const struct signature *signature, int64_t *effort)
{
    struct buffer envelope = {0};
    struct envelope_info info = {0};
    *effort -= EFFORT_PER_READ;
    bool whole = *effort >= 0 &&
                 store_get_object(volume->store, volume->id, signature, &envelope, NULL) == 0 &&
                 envelope_inspect(buffer_slice(&envelope), signature, &info, NULL) == 0 &&
                 info.kind != OBJECT_CHUNK;
    struct cursor references = cursor_of(info.references);
    while (whole && cursor_more(&references)) {
        struct signature below = signature_read(&references);
        --*effort;
        whole = store_has_object(volume->store, volume->id, &below) &&
                (info.over_chunks || is_whole(volume, &below, effort));
    }
    buffer_free(&envelope);
    return whole;
}

static enum holding holding_of(struct volume *volume, enum object_kind kind,
                               const struct signature *signature, int64_t *effort)
{
    if (!frontier_is_stored(volume, signature, kind)) {
        return HOLDING_NOTHING;
    }
    return kind == OBJECT_CHUNK || is_whole(volume, signature, effort) ? HOLDING_WHOLE
                                                                       : HOLDING_OBJECT;
}

static int tell_holdings(struct call *call, struct error *err)
{
    struct cursor asked;
    int code = sync_wire_open(call->data, &asked, err);
    buffer_put_u8(&call->result_data, SYNC_WIRE_VERSION);
    for (int64_t spent = 0; code == 0 && spent < EFFORT_PER_CALL && cursor_more(&asked);) {
        enum object_kind kind = cursor_u8(&asked);
        struct signature signature = signature_read(&asked);
        int64_t effort = EFFORT_PER_OBJECT;
        if (signature.size == 0 || asked.failed) {
            return sync_wire_malformed(err);
        }
        buffer_put_u8(&call->result_data, holding_of(call->volume, kind, &signature, &effort));
        spent += 1 + EFFORT_PER_OBJECT - effort;
    }
    return code;
}

/* Nothing here shows that a commit needs an object which the store lacks. A key that may only read
 * is not believed, lest it raise alarms and set the node repairing what never was. */
static int read_envelope(const struct call *call, const struct signature *signature,
                         struct buffer *envelope, struct error *err)
{
    const struct volume *volume = call->volume;
    struct envelope_info info;
    envelope->size = 0;
    int code = store_get_object(volume->store, volume->id, signature, envelope, err);
    if (code == 0) {
        code = envelope_inspect(buffer_slice(envelope), signature, &info, err);
    } else if (code == ENOENT && call->credential.role == ROLE_READ) {
        char text[SIGNATURE_TEXT_SIZE];
        code = error_set(err, ENOENT, "volume %s has no object %s: run `varve check --repair`",
                         call->settings.name, signature_format(signature, text));
    } else if (code == ENOENT) {
        code = envelope_damaged(signature, "is missing", err);
    }
    if (code == ERROR_DAMAGED) {
        store_report_damage(volume->store, volume->id, signature);
    }
    return code;
}

static int give_objects(struct call *call, struct error *err)
{
    struct cursor asked;
    struct buffer envelope = {0};
    int code = sync_wire_open(call->data, &asked, err);
    buffer_put_u8(&call->result_data, SYNC_WIRE_VERSION);
    while (code == 0 && call->result_data.size < ANSWER_BYTES && cursor_more(&asked)) {
        cursor_u8(&asked);
        struct signature signature = signature_read(&asked);
        code = signature.size == 0 || asked.failed
                   ? sync_wire_malformed(err)
                   : read_envelope(call, &signature, &envelope, err);
        signature_put(&call->result_data, &signature);
        buffer_put_slice(&call->result_data, buffer_slice(&envelope));
    }
    buffer_free(&envelope);
    return code;
}

static int take_objects(void *arg, struct job_step *step, struct error *err)
{
    const struct call *call = arg;
    struct cursor objects;
    int code = sync_wire_open(call->data, &objects, err);
    return code != 0 ? code : intake_pack(step->volume, step->packer, &objects, err);
}

static void run_lacks(struct call *call)
{
    call_on_worker(call, tell_holdings);
}

static void run_get(struct call *call)
{
    call_on_worker(call, give_objects);
}

static void run_put(struct call *call)
{
    static const struct job_type type = {.order = JOB_BETWEEN_COMMITS, .step = take_objects};
    if (!call_has_room(call)) {
        call_fail(call, ENOSPC, "the store's disk is full: free some space, or prune");
        return;
    }
    collector_defer(call->session, SWEEP_DELAY_MS);
    call_start_job(call, &type, call);
}

static void run_hold(struct call *call)
{
    collector_defer(call->session, json_get_flag(call->args, "release") ? 0 : SWEEP_DELAY_MS);
    call_finish(call, NULL);
}

const struct engine_command sync_object_commands[] = {
    {"sync.lacks", ROLE_READ, SCOPE_VOLUME, run_lacks},
    {"sync.get", ROLE_READ, SCOPE_VOLUME, run_get},
    {"sync.put", ROLE_WRITE, SCOPE_LIVE, run_put},
    {"sync.hold", ROLE_WRITE, SCOPE_LIVE, run_hold},
    {0},
};
