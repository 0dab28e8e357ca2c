/* A volume's format, as options and as words. */
#pragma once

#include "cli/command.h"
#include "client/varve.h"

#define FORMAT_CHUNK_SIZE_OPTION                                                                   \
    {                                                                                              \
        "chunk-size", 0, "SIZE",                                                                   \
            "the typical chunk: a power of two from 512 to 512K (default: 4K)"                     \
    }
#define FORMAT_HASH_OPTION                                                                         \
    {                                                                                              \
        "hash", 0, "sha256|sha1", "what signs objects (default: sha256)"                           \
    }

/* Reads --size, --compress, --encrypt, --chunk-size and --hash. Fails with ERROR_USAGE. */
int format_from_options(const struct invocation *call, struct varve_format *format,
                        struct error *err);
/* A maximum size, or "none", which is 0. Fails with ERROR_USAGE. */
int format_parse_size(const char *text, uint64_t *size, struct error *err);

const char *format_codec_name(const struct varve_format *format);
const char *format_hash_name(const struct varve_format *format);
