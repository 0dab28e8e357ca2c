/* A transfer asks the receiver about a batch, gets what it lacks from the sender, and puts it. Puts
 * overlap with the next batch. The walk itself always reads the disk, so on the way down it waits
 * until the pages that it is about to follow are there.
 *
 * What was put stays, so a transfer that is cut off sends nothing twice. */
#include <stdlib.h>

#include "base/memory.h"
#include "client/sync/state.h"
#include "node/sync/wire.h"
#include "store/backend/sorted_map.h"

#define PUTS_IN_FLIGHT 3

struct transfer {
    struct sync *sync;
    enum direction direction;
    struct varve *sender;
    struct varve *receiver;
    struct ticket *puts[PUTS_IN_FLIGHT];
    size_t put_count;
    struct buffer answer;
    struct frontier_item items[FRONTIER_BATCH];
    uint8_t holdings[FRONTIER_BATCH];
    struct frontier_item lacking[FRONTIER_BATCH];
};

int transfer_command(struct sync *sync, struct varve *side, const struct client_request *request,
                     cJSON **result, struct buffer *data)
{
    int code = handle_command(side, request, result, data, sync->err);
    if (code != 0) {
        error_about(sync->err, handle_name(side));
    }
    return code;
}

static struct transfer *transfer_new(struct sync *sync, enum direction direction)
{
    struct transfer *transfer = NEW(struct transfer);
    transfer->sync = sync;
    transfer->direction = direction;
    transfer->sender = direction == DIRECTION_UP ? sync->disk : sync->remote;
    transfer->receiver = direction == DIRECTION_UP ? sync->remote : sync->disk;
    return transfer;
}

/* Returns `code` if that is a failure. */
static int await_put(struct transfer *transfer, size_t slot, int code)
{
    struct error *err = code == 0 ? transfer->sync->err : NULL;
    struct ticket *ticket = transfer->puts[slot];
    int outcome = ticket != NULL ? ticket_wait(ticket, NULL, err) : 0;
    transfer->puts[slot] = NULL;
    if (code == 0 && outcome != 0) {
        error_about(err, handle_name(transfer->receiver));
    }
    return code != 0 ? code : outcome;
}

static int await_puts(struct transfer *transfer, int code)
{
    for (size_t slot = 0; slot < PUTS_IN_FLIGHT; slot++) {
        code = await_put(transfer, slot, code);
    }
    return code;
}

static int transfer_finish(struct transfer *transfer, int code)
{
    code = await_puts(transfer, code);
    buffer_free(&transfer->answer);
    free(transfer);
    return code;
}

static int put(struct transfer *transfer, struct slice objects)
{
    size_t slot = transfer->put_count++ % PUTS_IN_FLIGHT;
    int code = await_put(transfer, slot, 0);
    struct op op = {.type = OP_COMMAND, .name = slice_of_string("sync.put"), .data = objects};
    transfer->puts[slot] = code == 0 ? handle_submit(transfer->receiver, &op) : NULL;
    return code;
}

/* The answer is about the first few items. */
static int ask(struct transfer *transfer, struct varve *side, const char *command,
               const struct frontier_item *items, size_t count, struct cursor *answer)
{
    struct buffer asked = {0};
    buffer_put_u8(&asked, SYNC_WIRE_VERSION);
    for (size_t i = 0; i < count; i++) {
        buffer_put_u8(&asked, items[i].kind);
        signature_put(&asked, &items[i].signature);
    }
    struct error *err = transfer->sync->err;
    struct client_request request = {.name = command, .data = buffer_slice(&asked)};
    transfer->answer.size = 0;
    int code = transfer_command(transfer->sync, side, &request, NULL, &transfer->answer);
    buffer_free(&asked);
    code = code != 0 ? code : sync_wire_open(buffer_slice(&transfer->answer), answer, err);
    return code == 0 && !cursor_more(answer) ? sync_wire_malformed(err) : code;
}

static int learn_holdings(struct transfer *transfer, size_t count)
{
    int code = 0;
    for (size_t known = 0; code == 0 && known < count;) {
        struct cursor answer;
        code = ask(transfer, transfer->receiver, "sync.lacks", &transfer->items[known],
                   count - known, &answer);
        while (code == 0 && known < count && cursor_more(&answer)) {
            transfer->holdings[known++] = cursor_u8(&answer);
        }
    }
    return code;
}

/* A file may hold one chunk many times. */
static size_t gather_lacking(struct transfer *transfer, size_t count)
{
    struct sorted_map seen = {0};
    size_t lacking = 0;
    for (size_t i = 0; i < count; i++) {
        struct slice key = signature_bytes(&transfer->items[i].signature);
        if (transfer->holdings[i] == HOLDING_NOTHING && sorted_map_find(&seen, key) == NULL) {
            sorted_map_put(&seen, key, slice_of(NULL, 0));
            transfer->lacking[lacking++] = transfer->items[i];
        }
    }
    sorted_map_clear(&seen);
    return lacking;
}

static void count_object(struct transfer *transfer, uint64_t bytes)
{
    struct varve_flow *flow = flow_of(transfer->sync, transfer->direction);
    flow->objects++;
    flow->bytes += bytes;
    transfer->sync->progress.bytes += bytes;
}

/* Moves the first few of the lacking objects from `*moved` on. */
static int move_some(struct transfer *transfer, size_t *moved, size_t lacking)
{
    struct sync *sync = transfer->sync;
    struct cursor answer;
    int code = ask(transfer, transfer->sender, "sync.get", &transfer->lacking[*moved],
                   lacking - *moved, &answer);
    while (code == 0 && cursor_more(&answer)) {
        struct signature signature = signature_read(&answer);
        struct slice envelope = cursor_slice(&answer);
        if (answer.failed || *moved == lacking ||
            !signature_equal(&signature, &transfer->lacking[(*moved)++].signature)) {
            return sync_wire_malformed(sync->err);
        }
        count_object(transfer, envelope.size);
        if (sync->options.dry_run && transfer->direction == DIRECTION_DOWN) {
            scratch_put(sync->fetched, scratch_signed(1, &signature), envelope);
        }
    }
    return code != 0 || sync->options.dry_run ? code
                                              : put(transfer, buffer_slice(&transfer->answer));
}

static int move_batch(struct transfer *transfer, size_t count)
{
    struct sync *sync = transfer->sync;
    int code = learn_holdings(transfer, count);
    size_t lacking = code == 0 ? gather_lacking(transfer, count) : 0;
    for (size_t moved = 0; code == 0 && moved < lacking;) {
        const struct frontier_item *next = &transfer->lacking[moved];
        if (sync->options.dry_run && transfer->direction == DIRECTION_DOWN &&
            next->kind == OBJECT_CHUNK) {
            count_object(transfer, next->length);
            moved++;
        } else {
            code = move_some(transfer, &moved, lacking);
        }
    }
    return code;
}

static int follow_batch(struct transfer *transfer, struct frontier *frontier, size_t count)
{
    int code = transfer->direction == DIRECTION_DOWN ? await_puts(transfer, 0) : 0;
    for (size_t i = 0; code == 0 && i < count; i++) {
        if (transfer->holdings[i] != HOLDING_WHOLE) {
            code = frontier_expand(frontier, &transfer->items[i], transfer->sync->err);
        }
    }
    return code;
}

int transfer_objects(struct sync *sync, enum direction direction, struct frontier *frontier)
{
    struct transfer *transfer = transfer_new(sync, direction);
    struct varve_progress *progress = &sync->progress;
    uint64_t chunks_done = 0;
    int code = 0;
    progress->path = direction == DIRECTION_UP ? "sending" : "receiving";
    while (code == 0 && !frontier->ended) {
        size_t count = 0;
        code = frontier_next(frontier, transfer->items, &count, sync->err);
        code = code != 0 ? code : move_batch(transfer, count);
        progress->items += count;
        if (count > 0 && transfer->items[0].kind == OBJECT_CHUNK) {
            chunks_done += count;
            progress->total_items = progress->items + frontier->chunk_count - chunks_done;
        } else if (code == 0) {
            code = follow_batch(transfer, frontier, count);
        }
        code = code != 0 ? code : report_progress(sync, sync->err);
    }
    progress->total_items = 0;
    return transfer_finish(transfer, code);
}

int transfer_patch(struct sync *sync, enum direction direction, const struct patch *patch,
                   struct buffer *signatures)
{
    struct transfer *transfer = transfer_new(sync, direction);
    struct buffer page = {0};
    struct buffer envelope = {0};
    struct patch_row row = {0};
    int code = 0;
    for (; code == 0 && patch_encode_page(patch, &row, &page); page.size = 0) {
        envelope.size = transfer->answer.size = 0;
        struct object object = {OBJECT_CHUNK, .plain = buffer_slice(&page)};
        object.signature = objects_sign(sync->volume->objects, object.plain);
        objects_seal(sync->volume->objects, &object, &envelope);
        buffer_put_u8(&transfer->answer, SYNC_WIRE_VERSION);
        signature_put(&transfer->answer, &object.signature);
        buffer_put_slice(&transfer->answer, buffer_slice(&envelope));
        signature_put(signatures, &object.signature);
        code = put(transfer, buffer_slice(&transfer->answer));
    }
    buffer_free(&page);
    buffer_free(&envelope);
    return transfer_finish(transfer, scratch_status(patch->rows.scratch, code, sync->err));
}
