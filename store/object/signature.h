/* Signatures: the names of objects. */
#pragma once

#include "base/bytes.h"
#include "base/cursor.h"

#define SIGNATURE_MAX 32
#define SIGNATURE_TEXT_SIZE 45 /* base64 and a NUL */

enum hash_kind {
    HASH_SHA256 = 1,
    HASH_SHA1 = 2,
};

/* Unused bytes are zero, so the whole struct can be compared and hashed. Size 0 means "none". */
struct signature {
    uint8_t size;
    uint8_t bytes[SIGNATURE_MAX];
};

/* The unkeyed signature of `bytes`. */
struct signature signature_of(enum hash_kind hash, struct slice bytes);
bool signature_equal(const struct signature *a, const struct signature *b);

static inline struct slice signature_bytes(const struct signature *signature)
{
    return slice_of(signature->bytes, signature->size);
}

/* False unless there are 20 or 32 bytes. */
bool signature_from_bytes(struct slice bytes, struct signature *signature);

/* Writes base64 and returns `text`. */
const char *signature_format(const struct signature *signature, char text[SIGNATURE_TEXT_SIZE]);
bool signature_parse(const char *text, struct signature *signature);

/* A size byte (0, 20 or 32), then the bytes. Any other size fails the cursor. */
void signature_put(struct buffer *out, const struct signature *signature);
struct signature signature_read(struct cursor *cursor);
