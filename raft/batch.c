#include "raft/batch.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "base/memory.h"

#define FORMAT_VERSION 1
#define FILE_MAGIC "varvelog"
#define BATCH_HEADER_SIZE 24

static const uint8_t zeros[BLOCK_SIZE];

static uint64_t whole_blocks(uint64_t size)
{
    return (size + BLOCK_SIZE - 1) / BLOCK_SIZE * BLOCK_SIZE;
}

void file_header_put(struct buffer *out, const struct file_header *header)
{
    size_t start = out->size;
    buffer_put_u8(out, FORMAT_VERSION);
    buffer_append(out, FILE_MAGIC, strlen(FILE_MAGIC));
    buffer_put_u64(out, header->sequence);
    buffer_put_u64(out, header->salt);
    buffer_put_u64(out, header->previous_end);
    buffer_put_u64(out, XXH3_64bits(out->data + start, out->size - start));
    buffer_append(out, zeros, BLOCK_SIZE - (out->size - start));
}

int file_header_read(struct slice file, struct file_header *header, struct error *err)
{
    struct cursor cursor = cursor_of(file);
    unsigned version = cursor_u8(&cursor);
    bool ours = slice_equal(cursor_take(&cursor, strlen(FILE_MAGIC)), slice_of_string(FILE_MAGIC));
    if (ours && version != FORMAT_VERSION) {
        return error_set(err, ERROR_FORMAT,
                         "the log has format %u, and this release reads format %d: upgrade Varve",
                         version, FORMAT_VERSION);
    }
    header->sequence = cursor_u64(&cursor);
    header->salt = cursor_u64(&cursor);
    header->previous_end = cursor_u64(&cursor);
    size_t checked = file.size - cursor.rest.size;
    if (!ours || file.size < BLOCK_SIZE || cursor_u64(&cursor) != XXH3_64bits(file.data, checked)) {
        return error_set(err, ERROR_DAMAGED, "its header is damaged");
    }
    return 0;
}

void batch_take(struct batch *batch, struct memory_log *log)
{
    batch->state = log->state;
    batch->from = log->unsaved;
    batch->count = memory_log_last(log) + 1 - batch->from;
    batch->entries = memory_zeroed(batch->count, sizeof *batch->entries);
    for (size_t i = 0; i < batch->count; i++) {
        batch->entries[i] = *memory_log_entry(log, batch->from + i);
        blob_ref(batch->entries[i].owner);
    }
    log->unsaved = memory_log_last(log) + 1;
}

void batch_free(struct batch *batch)
{
    for (size_t i = 0; i < batch->count; i++) {
        blob_unref(batch->entries[i].owner);
    }
    free(batch->entries);
}

static void state_put(struct buffer *out, const struct hard_state *state)
{
    buffer_put_varint(out, state->id);
    buffer_put_u64(out, state->disk);
    buffer_put_u64(out, state->cluster);
    buffer_put_varint(out, state->term);
    buffer_put_varint(out, state->vote);
    buffer_put_varint(out, state->first);
    buffer_put_varint(out, state->snapshot_index);
    buffer_put_varint(out, state->snapshot_term);
    cluster_config_put(out, &state->snapshot_config);
}

static void state_read(struct cursor *cursor, struct hard_state *state)
{
    state->id = cursor_varint(cursor);
    state->disk = cursor_u64(cursor);
    state->cluster = cursor_u64(cursor);
    state->term = counter_read(cursor);
    state->vote = cursor_varint(cursor);
    state->first = counter_read(cursor);
    state->snapshot_index = counter_read(cursor);
    state->snapshot_term = counter_read(cursor);
    cluster_config_read(cursor, &state->snapshot_config);
}

static uint64_t checksum_parts(const struct slice *parts, size_t count, uint64_t salt)
{
    XXH3_state_t *state = XXH3_createState();
    if (state == NULL) {
        abort();
    }
    XXH3_64bits_reset_withSeed(state, salt);
    for (size_t i = 0; i < count; i++) {
        XXH3_64bits_update(state, parts[i].data, parts[i].size);
    }
    uint64_t checksum = XXH3_64bits_digest(state);
    XXH3_freeState(state);
    return checksum;
}

/* The checksum of a batch header's first two fields. It is seeded with the file's salt and the
 * offset, so a header is valid only at its own place in its own file. */
static uint64_t checksum_header(const uint8_t *header, uint64_t salt, uint64_t offset)
{
    return XXH3_64bits_withSeed(header, BATCH_HEADER_SIZE - sizeof(uint64_t), salt + offset);
}

struct slice *batch_encode(const struct batch *batch, uint64_t salt, uint64_t offset,
                           struct buffer *head)
{
    struct buffer table = {0};
    state_put(&table, &batch->state);
    buffer_put_varint(&table, batch->from);
    struct slice *parts = entries_gather(&table, batch->entries, batch->count);
    uint64_t size = 0;
    for (size_t i = 0; i <= batch->count; i++) {
        size += parts[i].size;
    }

    head->size = 0;
    buffer_put_u64(head, size);
    buffer_put_u64(head, checksum_parts(parts, 1 + batch->count, salt));
    buffer_put_u64(head, checksum_header(head->data, salt, offset));
    buffer_append(head, table.data, table.size);
    buffer_free(&table);
    parts[0] = buffer_slice(head);
    size += BATCH_HEADER_SIZE;
    parts[1 + batch->count] = slice_of(zeros, whole_blocks(size) - size);
    return parts;
}

enum finding {
    FOUND_NOTHING,
    FOUND_HEADER, /* a batch was begun here */
    FOUND_BATCH,
};

static enum finding look_at(struct slice file, uint64_t salt, uint64_t offset, struct slice *body)
{
    struct cursor cursor = cursor_of(file);
    cursor_take(&cursor, offset);
    uint64_t size = cursor_u64(&cursor);
    uint64_t checksum = cursor_u64(&cursor);
    uint64_t header_checksum = cursor_u64(&cursor);
    if (cursor.failed || header_checksum != checksum_header(file.data + offset, salt, offset)) {
        return FOUND_NOTHING;
    }
    *body = cursor_take(&cursor, size);
    return !cursor.failed && checksum_parts(body, 1, salt) == checksum ? FOUND_BATCH : FOUND_HEADER;
}

bool batch_replay(struct slice body, struct memory_log *log)
{
    struct batch batch;
    struct cursor cursor = cursor_of(body);
    state_read(&cursor, &batch.state);
    batch.from = counter_read(&cursor);
    batch.entries = entries_read(&cursor, NULL, 1, batch.state.term, &batch.count);
    bool valid =
        cursor_finished(&cursor) && batch.state.first > 0 && batch.from >= batch.state.first;
    if (valid) {
        memory_log_replay(log, &batch.state, batch.from, batch.entries, batch.count);
    }
    free(batch.entries);
    return valid;
}

int batch_replay_file(struct slice file, uint64_t salt, struct memory_log *log,
                      struct file_extent *extent, struct error *err)
{
    *extent = (struct file_extent){.last_start = BLOCK_SIZE, .end = BLOCK_SIZE};
    struct slice body;
    while (look_at(file, salt, extent->end, &body) == FOUND_BATCH) {
        if (!batch_replay(body, log)) {
            return error_set(err, ERROR_DAMAGED, "the batch at byte %" PRIu64 " makes no sense",
                             extent->end);
        }
        extent->last_index = MAX(extent->last_index, memory_log_last(log));
        extent->last_start = extent->end;
        extent->end += whole_blocks(BATCH_HEADER_SIZE + body.size);
    }
    for (uint64_t offset = extent->end + BLOCK_SIZE; offset < file.size; offset += BLOCK_SIZE) {
        if (look_at(file, salt, offset, &body) != FOUND_NOTHING) {
            return error_set(err, ERROR_DAMAGED, "the batch at byte %" PRIu64 " is damaged",
                             extent->end);
        }
    }
    return 0;
}
