#include "cli/volumes/format.h"

#include "base/ascii.h"
#include "base/units.h"
#include "store/object/chunker.h"

static const char *const codec_names[] = {
    [VARVE_ZSTD] = "zstd", [VARVE_LZ4] = "lz4", [VARVE_UNCOMPRESSED] = "none", NULL};
static const char *const hash_names[] = {[VARVE_SHA256] = "sha256", [VARVE_SHA1] = "sha1", NULL};

const char *format_codec_name(const struct varve_format *format)
{
    return codec_names[format->codec];
}

const char *format_hash_name(const struct varve_format *format)
{
    return hash_names[format->hash];
}

/* Finds `word` among the names, and returns false if it is not there. A NULL word chooses the first
 * name. */
static bool choose(const char *word, const char *const *names, uint32_t *choice)
{
    *choice = 0;
    while (word != NULL && names[*choice] != NULL && !ascii_same(word, names[*choice])) {
        ++*choice;
    }
    return names[*choice] != NULL;
}

int format_parse_size(const char *text, uint64_t *size, struct error *err)
{
    *size = 0;
    return ascii_same(text, "none") || units_parse_size(text, size, err) == 0 ? 0 : ERROR_USAGE;
}

int format_from_options(const struct invocation *call, struct varve_format *format,
                        struct error *err)
{
    *format = (struct varve_format){.encrypted = invocation_has(call, "encrypt")};
    if (!choose(invocation_value(call, "compress"), codec_names, &format->codec)) {
        return error_set(err, ERROR_USAGE, "--compress is zstd, lz4 or none");
    }
    if (!choose(invocation_value(call, "hash"), hash_names, &format->hash)) {
        return error_set(err, ERROR_USAGE, "--hash is sha256 or sha1");
    }
    const char *text = invocation_value(call, "chunk-size");
    uint64_t size = CHUNK_SIZE_DEFAULT;
    if (text != NULL && (units_parse_size(text, &size, NULL) != 0 || size < CHUNK_SIZE_MIN ||
                         size > CHUNK_SIZE_MAX || (size & (size - 1)) != 0)) {
        return error_set(err, ERROR_USAGE, "--chunk-size is a power of two from %u to %u",
                         CHUNK_SIZE_MIN, CHUNK_SIZE_MAX);
    }
    format->chunk_size = (uint32_t)size;
    text = invocation_value(call, "size");
    return text != NULL ? format_parse_size(text, &format->max_size, err) : 0;
}
