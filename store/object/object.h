/* What an object is, and the settings with which a volume stores its objects. */
#pragma once

#include "store/object/signature.h"

#define OBJECT_MAX_SIZE ((size_t)4 << 20)
#define VOLUME_KEY_SIZE 32

enum codec {
    CODEC_NONE = 0,
    CODEC_ZSTD = 1,
    CODEC_LZ4 = 2,
};

enum object_kind {
    OBJECT_CHUNK = 1,
    OBJECT_PAGE = 2,
    OBJECT_DNODE = 3,
    /* A writer may add this to a kind: all that the object refers to is chunks, so a walk of the
     * references need not read them. */
    OBJECT_OVER_CHUNKS = 0x80,
};

/* Fixed when a volume is created. */
struct object_format {
    enum hash_kind hash;
    enum codec codec;
    uint32_t chunk_size;
    bool encrypted;
};

/* An object on its way into an envelope. */
struct object {
    enum object_kind kind;
    struct signature signature;
    struct slice plain;
    const struct signature *references;
    size_t reference_count;
};
