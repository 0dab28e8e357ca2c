/* Cuts file data at points that its content chooses, with a Rabin-Karp hash. */
#pragma once

#include "base/bytes.h"

/* A volume's chunk size is a power of two in this range. Chunks are from half of it to twice it,
 * and end where the hash modulo it is 1. */
#define CHUNK_SIZE_DEFAULT 4096U
#define CHUNK_SIZE_MIN 512U
#define CHUNK_SIZE_MAX (512U * 1024)

/* The length of the chunk that `data` starts with, or 0 if `data` ends before the chunk does. */
size_t chunker_cut(uint32_t chunk_size, struct slice data);
/* The same, a byte at a time: the reference for the vector code that chunker_cut() prefers. */
size_t chunker_cut_scalar(uint32_t chunk_size, struct slice data);
