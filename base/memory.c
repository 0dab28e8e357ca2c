#include "base/memory.h"

#include <malloc.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define BULK_SIZE (256 * KIB)
#define HUGE_PAGE_SIZE (2 * MIB)
/* How many huge pages past an allocation are advised too. Advice has no effect on a page in which
 * malloc has already written a header. */
#define PAGES_AHEAD 2

static atomic_bool streaming;

static void *checked(void *memory)
{
    if (memory == NULL) {
        fputs("varve: out of memory\n", stderr);
        abort();
    }
    return memory;
}

/* Asks the kernel for huge pages. Bulk data touches each new page once, so with small pages the
 * faults cost more than the copying. */
static void *prefer_huge_pages(void *memory, size_t size)
{
    if (size >= BULK_SIZE && streaming) {
        size_t lead = (uintptr_t)memory % HUGE_PAGE_SIZE;
        size_t pages = (lead + size) / HUGE_PAGE_SIZE + 1 + PAGES_AHEAD;
        /* Only advice: a range that is not all mapped, or a kernel that says no, is harmless. */
        madvise((uint8_t *)memory - lead, pages * HUGE_PAGE_SIZE, MADV_HUGEPAGE);
    }
    return memory;
}

void *memory_alloc(size_t size)
{
    return prefer_huge_pages(checked(malloc(MAX(size, 1))), size);
}

void *memory_zeroed(size_t count, size_t size)
{
    return checked(calloc(MAX(count, 1), MAX(size, 1)));
}

void *memory_resize(void *memory, size_t count, size_t size)
{
    memory = checked(reallocarray(memory, MAX(count, 1), MAX(size, 1)));
    return prefer_huge_pages(memory, count * size);
}

void *memory_copy(const void *bytes, size_t size)
{
    void *copy = memory_alloc(size);
    if (size > 0) {
        memcpy(copy, bytes, size);
    }
    return copy;
}

char *memory_string(const char *text)
{
    return checked(strdup(text));
}

char *memory_printf(const char *format, ...)
{
    char *text = NULL;
    va_list args;
    va_start(args, format);
    int size = vasprintf(&text, format, args);
    va_end(args);
    return checked(size < 0 ? NULL : text);
}

/* The capacity is the next power of two, so it need not be stored. */
void *memory_grow(void *array, size_t count, size_t size)
{
    if (array != NULL && (count & (count - 1)) != 0) {
        return array;
    }
    return memory_resize(array, 2 * count, size);
}

void memory_tune_for_streaming(void)
{
    mallopt(M_MMAP_THRESHOLD, (int)(16 * MIB));
    mallopt(M_TRIM_THRESHOLD, (int)(64 * MIB));
    /* Grow the heap in large steps, since a huge page needs it to reach past what is in use. */
    mallopt(M_TOP_PAD, (int)(64 * MIB));
    streaming = true;
}
