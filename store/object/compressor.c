#include "store/object/compressor.h"

#include <lz4.h>
#include <stdlib.h>

#include "base/memory.h"

#define ZSTD_LEVEL 1
#define SMALLEST_WORTH_TRYING 64
/* 256 random bytes take 162 different values, give or take 5; text takes under 70. */
#define SAMPLE_COUNT 256
#define NOISE_VALUES 135
#define PROBE_ACCELERATION 16

void compressor_free(struct compressor *compressor)
{
    ZSTD_freeCCtx(compressor->zstd_packer);
    ZSTD_freeDCtx(compressor->zstd_unpacker);
    *compressor = (struct compressor){0};
}

static bool looks_like_noise(struct slice plain)
{
    if (plain.size < SAMPLE_COUNT) {
        return false;
    }
    size_t stride = (plain.size / SAMPLE_COUNT - 1) | 1; /* odd, to visit every field of a table */
    uint8_t seen[UINT8_MAX + 1] = {0};
    for (size_t i = 0; i < SAMPLE_COUNT; i++) {
        seen[plain.data[i * stride]] = 1;
    }
    unsigned values = 0;
    for (size_t i = 0; i < sizeof seen; i++) {
        values += seen[i];
    }
    return values >= NOISE_VALUES;
}

/* These two return the packed size, or 0 if it is over `limit`. */
static size_t pack_lz4(struct slice plain, uint8_t *out, size_t limit, int acceleration)
{
    return (size_t)LZ4_compress_fast((const char *)plain.data, (char *)out, (int)plain.size,
                                     (int)limit, acceleration);
}

static size_t pack_zstd(struct compressor *compressor, struct slice plain, uint8_t *out,
                        size_t limit)
{
    if (compressor->zstd_packer == NULL) {
        compressor->zstd_packer = ZSTD_createCCtx();
    }
    if (compressor->zstd_packer == NULL) {
        return 0;
    }
    size_t size =
        ZSTD_compressCCtx(compressor->zstd_packer, out, limit, plain.data, plain.size, ZSTD_LEVEL);
    return ZSTD_isError(size) ? 0 : size;
}

bool compressor_pack(struct compressor *compressor, enum codec codec, struct slice plain,
                     struct buffer *packed)
{
    if (codec == CODEC_NONE || plain.size < SMALLEST_WORTH_TRYING) {
        return false;
    }
    size_t limit = plain.size - plain.size / 32;
    uint8_t *out = buffer_reserve(packed, limit);
    /* Data that looks random can still contain repeats, so try a fast LZ4 pass before giving up. */
    if (looks_like_noise(plain) && pack_lz4(plain, out, limit, PROBE_ACCELERATION) == 0) {
        return false;
    }
    size_t size = codec == CODEC_LZ4 ? pack_lz4(plain, out, limit, 1)
                                     : pack_zstd(compressor, plain, out, limit);
    packed->size += size;
    return size > 0;
}

static bool unpack_zstd(struct compressor *compressor, struct slice packed, uint8_t *out,
                        size_t size)
{
    if (compressor->zstd_unpacker == NULL) {
        compressor->zstd_unpacker = ZSTD_createDCtx();
    }
    if (compressor->zstd_unpacker == NULL) {
        abort(); /* out of memory, which must not pass for damage */
    }
    return ZSTD_decompressDCtx(compressor->zstd_unpacker, out, size, packed.data, packed.size) ==
           size;
}

bool compressor_unpack(struct compressor *compressor, enum codec codec, struct slice packed,
                       size_t plain_size, struct buffer *plain)
{
    if (codec == CODEC_NONE) {
        if (packed.size != plain_size) {
            return false;
        }
        buffer_append(plain, packed.data, packed.size);
        return true;
    }
    uint8_t *out = buffer_reserve(plain, plain_size);
    bool whole = codec == CODEC_ZSTD
                     ? unpack_zstd(compressor, packed, out, plain_size)
                     : LZ4_decompress_safe((const char *)packed.data, (char *)out, (int)packed.size,
                                           (int)plain_size) == (int)plain_size;
    plain->size += whole ? plain_size : 0;
    return whole;
}
