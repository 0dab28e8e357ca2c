/* Packs as plain files in one directory. The calls follow those of store/backend/backend.h. */
#pragma once

#include "store/backend/backend.h"

struct pack_files;

struct pack_files *pack_files_new(const char *directory);
/* Accepts NULL. */
void pack_files_free(struct pack_files *files);
/* While this is on, writing fails for good once another program has removed, replaced or truncated
 * a pack that is being written. */
void pack_files_guard(struct pack_files *files, bool on);

int pack_files_append(struct pack_files *files, struct position at, struct slice bytes,
                      struct error *err);
/* After a failure, the next sync or append first writes all unsynced bytes again, from memory. */
int pack_files_sync(struct pack_files *files, struct error *err);
int pack_files_read(struct pack_files *files, struct position at, size_t size, struct buffer *out,
                    struct error *err);
int pack_files_truncate(struct pack_files *files, struct position at, struct error *err);
int pack_files_list(struct pack_files *files, uint32_t first, struct position **ends, size_t *count,
                    struct error *err);
