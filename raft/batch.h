/* The format of the log's files; docs/formats.md describes it. A file is a header and then batches.
 * A batch is the memory log's state and the entries that changed, and is synced before the next one
 * is written, so only the last can be torn. Safe on any thread. */
#pragma once

#include "raft/memory_log.h"

struct file_header {
    uint64_t sequence;
    uint64_t salt; /* seeds the checksums, so what a reused file held before does not pass them */
    uint64_t previous_end; /* where the batches of the file before this one end */
};

/* Appends one block. */
void file_header_put(struct buffer *out, const struct file_header *header);
int file_header_read(struct slice file, struct file_header *header, struct error *err);

struct batch {
    struct hard_state state;
    uint64_t from; /* the entries replace all from this index on */
    struct log_entry *entries;
    size_t count;
};

/* All that changed since the last batch was taken, with references of its own. */
void batch_take(struct batch *batch, struct memory_log *log);
void batch_free(struct batch *batch);

/* Returns the 2 + `batch->count` parts, whole blocks together, to write at `offset`. They point
 * into `head` and the entries; the caller frees the array. */
struct slice *batch_encode(const struct batch *batch, uint64_t salt, uint64_t offset,
                           struct buffer *head);

/* Replays the body of one batch. False, with nothing changed, if it makes no sense. */
bool batch_replay(struct slice body, struct memory_log *log);

/* Where the good batches of a file lie. */
struct file_extent {
    uint64_t last_start; /* `end` if there is none */
    uint64_t end;
    uint64_t last_index; /* the highest that they wrote */
};

/* Replays a file's batches, up to a torn one or the end. ERROR_DAMAGED if a bad batch has a later
 * one after it. */
int batch_replay_file(struct slice file, uint64_t salt, struct memory_log *log,
                      struct file_extent *extent, struct error *err);
