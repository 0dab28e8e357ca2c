/* Allocation. Every size is bounded before it gets here, so running out of memory ends the
 * process, which a store survives like any crash. Release with free(). */
#pragma once

#include <stddef.h>
#include <sys/param.h> /* first, so that its MIN and MAX cannot replace ours */

#include "base/error.h"

#define KIB ((size_t)1024)
#define MIB (KIB * KIB)

/* These evaluate each argument once, unlike the C library's. The counter gives nested uses their
 * own variables. */
#undef MIN
#undef MAX
#define MIN(a, b) PICK(a, <, b, __COUNTER__)
#define MAX(a, b) PICK(a, >, b, __COUNTER__)
#define PICK(a, beats, b, counter) PICK_NUMBERED(a, beats, b, counter)
#define PICK_NUMBERED(a, beats, b, n)                                                              \
    ({                                                                                             \
        __typeof__(1 ? (a) : (b)) first##n = (a), second##n = (b);                                 \
        first##n beats second##n ? first##n : second##n;                                           \
    })

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))

#define NEVER_NULL __attribute__((returns_nonnull, warn_unused_result))

void *memory_alloc(size_t size) NEVER_NULL;
void *memory_zeroed(size_t count, size_t size) NEVER_NULL;
void *memory_resize(void *memory, size_t count, size_t size) NEVER_NULL;
void *memory_copy(const void *bytes, size_t size) NEVER_NULL;
char *memory_string(const char *text) NEVER_NULL;
char *memory_printf(const char *format, ...) PRINTF_LIKE(1) NEVER_NULL;

/* Returns `array` with room for element number `count`, for arrays that grow by one from NULL. */
void *memory_grow(void *array, size_t count, size_t size) NEVER_NULL;

/* For a process that streams data, before it starts threads: keeps some freed memory for reuse. By
 * default each buffer of a megabyte goes back to the kernel, and costs more in page faults than it
 * does to fill. Large buffers also ask for huge pages. */
void memory_tune_for_streaming(void);

/* One zeroed `type`. */
#define NEW(type) ((type *)memory_zeroed(1, sizeof(type)))

/* Adds an uninitialised element to an array that only this macro grows, and yields its address. */
#define ARRAY_PUSH(array, count)                                                                   \
    ((array) = memory_grow(array, count, sizeof *(array)), &(array)[(count)++])
