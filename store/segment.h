/* Log segments: the unit of change to a store, and of replication. A segment is physical: a list
 * of objects and records to put or delete, applied in order. */
#pragma once

#include "base/bytes.h"
#include "store/signature.h"

/* A segment is closed once it reaches this size. */
#define SEGMENT_TARGET_SIZE ((size_t)1 << 20)
/* No segment is larger, so that one always fits a frame. */
#define SEGMENT_MAX_SIZE ((size_t)7 << 20)

/* Each appends one change to `segment`, after the format's header if the buffer is empty. */
void segment_put_object(struct buffer *segment, uint32_t volume, const struct signature *signature,
                        struct slice envelope);
void segment_delete_object(struct buffer *segment, uint32_t volume,
                           const struct signature *signature);
void segment_put_record(struct buffer *segment, struct slice key, struct slice value);
void segment_delete_record(struct buffer *segment, struct slice key);
