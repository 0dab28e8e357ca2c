/* zstd and LZ4, with their contexts kept from one object to the next. One thread at a time uses a
 * compressor. All zeros is a new one. */
#pragma once

#include <zstd.h>

#include "store/object/object.h"

struct compressor {
    ZSTD_CCtx *zstd_packer;
    ZSTD_DCtx *zstd_unpacker;
};

void compressor_free(struct compressor *compressor);

/* Appends `plain` compressed, or returns false if that would save next to nothing. */
bool compressor_pack(struct compressor *compressor, enum codec codec, struct slice plain,
                     struct buffer *packed);
/* Appends exactly `plain_size` bytes, or returns false. */
bool compressor_unpack(struct compressor *compressor, enum codec codec, struct slice packed,
                       size_t plain_size, struct buffer *plain);
