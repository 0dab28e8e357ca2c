#include "store/object/chunker.h"

#include "base/memory.h"

#ifdef __x86_64__
#include <immintrin.h>
#endif

#define WINDOW 32
#define BASE UINT64_C(31)
#define BASE_2 (BASE * BASE)
#define BASE_4 (BASE_2 * BASE_2)
#define BASE_8 (BASE_4 * BASE_4)
#define BASE_16 (BASE_8 * BASE_8)
#define BASE_32 (BASE_16 * BASE_16)

/* The hash of the window that ends just before `end`. */
static uint64_t hash_before(const uint8_t *end)
{
    uint64_t hash = 0;
    for (const uint8_t *byte = end - WINDOW; byte < end; byte++) {
        hash = hash * BASE + *byte;
    }
    return hash;
}

static bool is_boundary(uint64_t hash, uint32_t chunk_size)
{
    return (hash & (chunk_size - 1)) == 1;
}

/* The chunk's length, given that it is at least `length`. */
static size_t cut_from(uint32_t chunk_size, struct slice data, size_t length)
{
    size_t longest = 2 * (size_t)chunk_size;
    size_t last = MIN(longest, data.size);
    if (length <= last) {
        uint64_t hash = hash_before(data.data + length);
        for (; length < last && !is_boundary(hash, chunk_size); length++) {
            hash = hash * BASE + data.data[length] - BASE_32 * data.data[length - WINDOW];
        }
        if (is_boundary(hash, chunk_size)) {
            return length;
        }
    }
    return data.size >= longest ? longest : 0;
}

size_t chunker_cut_scalar(uint32_t chunk_size, struct slice data)
{
    return cut_from(chunk_size, data, chunk_size / 2);
}

#ifdef __x86_64__

/* The vector code computes the hash's low 16 bits at every other byte, 16 workers at a time, by
 * doubling: a window's hash is that of its older half, times a power of the base, plus that of its
 * newer half. Two such streams, one byte apart, cover every length. */
#define AVX2 __attribute__((target("avx2")))

/* The previous step's hashes of windows of 2, 4, 8 and 16 bytes. */
struct stream {
    __m256i of_2, of_4, of_8, of_16;
};

/* The last half of `before`, then the first half of `now`. */
static inline AVX2 __m256i straddle(__m256i before, __m256i now)
{
    return _mm256_permute2x128_si256(before, now, 0x21);
}

static inline AVX2 __m256i join(__m256i older, uint64_t power, __m256i newer)
{
    return _mm256_add_epi16(_mm256_mullo_epi16(older, _mm256_set1_epi16((short)power)), newer);
}

/* Takes in 32 bytes. Bit 2i of the result marks a likely boundary after byte 2i + 1. */
static inline AVX2 uint32_t stream_step(struct stream *stream, const uint8_t *bytes, __m256i mask)
{
    __m256i of_2 = _mm256_maddubs_epi16(_mm256_loadu_si256((const __m256i *)bytes),
                                        _mm256_set1_epi16(1 << 8 | BASE));
    __m256i of_4 = join(_mm256_alignr_epi8(of_2, straddle(stream->of_2, of_2), 14), BASE_2, of_2);
    __m256i of_8 = join(_mm256_alignr_epi8(of_4, straddle(stream->of_4, of_4), 12), BASE_4, of_4);
    __m256i of_16 = join(_mm256_alignr_epi8(of_8, straddle(stream->of_8, of_8), 8), BASE_8, of_8);
    __m256i of_32 = join(straddle(stream->of_16, of_16), BASE_16, of_16);
    *stream = (struct stream){of_2, of_4, of_8, of_16};
    __m256i hits = _mm256_cmpeq_epi16(_mm256_and_si256(of_32, mask), _mm256_set1_epi16(1));
    return (uint32_t)_mm256_movemask_epi8(hits) & 0x55555555U;
}

static AVX2 size_t cut_with_avx2(uint32_t chunk_size, struct slice data)
{
    size_t last = MIN(2 * (size_t)chunk_size, data.size);
    size_t length = chunk_size / 2;
    if (length + WINDOW > last) {
        return cut_from(chunk_size, data, length);
    }
    __m256i mask = _mm256_set1_epi16((short)(chunk_size - 1));
    struct stream even = {0};
    struct stream odd = {0};
    stream_step(&even, data.data + length - 2 - WINDOW, mask);
    stream_step(&odd, data.data + length - 1 - WINDOW, mask);
    for (; length + WINDOW <= last; length += WINDOW) {
        uint32_t hits = stream_step(&even, data.data + length - 2, mask) |
                        stream_step(&odd, data.data + length - 1, mask) << 1;
        /* Large chunk sizes look at more than 16 bits. */
        for (; hits != 0; hits &= hits - 1) {
            size_t candidate = length + (size_t)__builtin_ctz(hits);
            if (is_boundary(hash_before(data.data + candidate), chunk_size)) {
                return candidate;
            }
        }
    }
    return cut_from(chunk_size, data, length);
}

#endif

size_t chunker_cut(uint32_t chunk_size, struct slice data)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2")) {
        return cut_with_avx2(chunk_size, data);
    }
#endif
    return chunker_cut_scalar(chunk_size, data);
}
