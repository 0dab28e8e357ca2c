/* The files that hold the log. Every call blocks; one thread at a time makes them. */
#pragma once

#include "base/file_io.h"
#include "raft/batch.h"

struct log_files;

/* Loads the memory log, which stays as memory_log_init() left it if the disk is empty. A file is
 * closed once it holds `file_size` bytes, or up to eight times that if batches are large. `seed` is
 * random. */
int log_files_open(struct file_io *io, size_t file_size, uint64_t seed, struct memory_log *log,
                   struct log_files **files, struct error *err);
void log_files_close(struct log_files *files);
/* From here on it keeps this many files ready whenever the disk has room to spare, so that it can
 * go on for a while once the disk is full. */
void log_files_keep_spares(struct log_files *files, size_t count);

/* Makes the batch durable, usually with one sync. After a failure the next batch takes its place,
 * and must carry its changes too. */
int log_files_write(struct log_files *files, const struct batch *batch, struct error *err);
/* Takes a batch from the memory log and writes it. */
int log_files_save(struct log_files *files, struct memory_log *log, struct error *err);
