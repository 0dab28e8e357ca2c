/* The layout of an envelope: a header, the payload and a checksum. See docs/formats.md. */
#pragma once

#include "base/error.h"
#include "store/object/object.h"

/* What an envelope tells without the volume's key. */
struct envelope_info {
    enum object_kind kind; /* without OBJECT_OVER_CHUNKS */
    bool over_chunks;
    size_t plain_size;
    size_t reference_count;
    struct slice references; /* read them with signature_read() */
};

/* Checks the unkeyed checksum, which covers the signature too. `info` points into `envelope`. */
int envelope_inspect(struct slice envelope, const struct signature *signature,
                     struct envelope_info *info, struct error *err);

struct envelope {
    struct envelope_info info;
    enum codec codec;
    bool encrypted;
    struct slice header; /* all that precedes the payload */
    struct slice payload;
};

void envelope_put_header(struct buffer *out, const struct object *object, enum codec codec,
                         bool encrypted);
/* Ends the envelope that starts at offset `start` of `out`. */
void envelope_put_checksum(struct buffer *out, size_t start, const struct signature *signature);

/* Verifies the checksum. `envelope` points into `bytes`. */
int envelope_parse(struct slice bytes, const struct signature *signature, struct envelope *envelope,
                   struct error *err);

/* What its first bytes say, unchecked, without OBJECT_OVER_CHUNKS. */
enum object_kind envelope_claimed_kind(struct slice envelope);
/* Whether the envelope is sound and refers to other objects. */
bool envelope_has_references(struct slice envelope, const struct signature *signature);

/* Fills `err` with a line that says "object SIGNATURE `fault`", and returns ERROR_DAMAGED. */
int envelope_damaged(const struct signature *signature, const char *fault, struct error *err);
