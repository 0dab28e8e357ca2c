/* Log segments: the unit of change to a store, and of replication. A segment is physical: a list
 * of objects and records to put or delete, applied in order. */
#pragma once

#include "base/bytes.h"
#include "base/cursor.h"
#include "store/object/signature.h"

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
/* Appends all the changes of another segment. */
void segment_append(struct buffer *segment, struct slice other);

enum change_kind {
    CHANGE_PUT_OBJECT = 1,
    CHANGE_DELETE_OBJECT = 2,
    CHANGE_PUT_RECORD = 3,
    CHANGE_DELETE_RECORD = 4,
};

/* Its slices point into the bytes that it was read from. */
struct change {
    enum change_kind kind;
    uint32_t volume;            /* of an object */
    struct signature signature; /* of an object */
    struct slice key;           /* of a record */
    struct slice value;         /* the envelope or the record's value, which ends `encoded` */
    struct slice encoded;       /* the whole change */
};

/* Checks the version and the syntax of the whole segment, and points `changes` at its first. */
int segment_open(struct slice segment, struct cursor *changes, struct error *err);
/* The most bytes that precede an envelope. */
#define SEGMENT_OBJECT_HEADER_MAX 44
/* Reads those of a CHANGE_PUT_OBJECT, and returns the size of its envelope. Anything else fails the
 * cursor. */
size_t segment_read_object_header(struct cursor *cursor, struct change *change);
/* Reads the next change. False at the end, or if it is malformed, which fails the cursor. */
bool segment_next(struct cursor *changes, struct change *change);
