/* The journal: keeps the log's files up with the memory log, from a worker. Changes made during one
 * write share the next. A write that fails is tried again for as long as it takes. */
#pragma once

#include "base/runtime.h"
#include "raft/log_files.h"

struct journal;

/* Takes the files, which hold all that the memory log does. Calls `written` after each attempt. */
struct journal *journal_new(struct runtime *runtime, struct log_files *files,
                            struct memory_log *log, runtime_fn *written, void *arg);
/* Waits for the write in progress, and calls nothing. */
void journal_free(struct journal *journal);

/* Starts to write the memory log's changes, if it has any and no write is in progress. */
void journal_flush(struct journal *journal);
/* The latest version of the memory log that is on disk. */
uint64_t journal_durable(const struct journal *journal);
/* NULL unless the last write failed, or the present one seems to hang. */
const char *journal_trouble(const struct journal *journal);
