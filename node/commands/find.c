#include "node/commands/find.h"

#include <time.h>

#include "base/memory.h"
#include "fs/format/page_cache.h"
#include "fs/history/pattern.h"
#include "fs/history/scan.h"

/* A page ends at whichever comes first, so that matches stream and the worker is shared. */
#define PAGE_BYTES (256 * KIB)
#define PAGE_NANOS (50 * NANOS_PER_MS)
#define CACHE_BYTES MIB
#define NAMES_PER_GLANCE 16 /* at the clock */

/* The runtime's clock is for the loop's thread, and this one decides only where a page ends. */
static int64_t worker_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return now.tv_sec * NANOS_PER_SECOND + now.tv_nsec;
}

static void put_record(struct buffer *out, uint32_t type, const struct scan *scan)
{
    buffer_put_varint(out, type);
    buffer_put_varint(out, scan->directory.size + scan->entry->key.size);
    buffer_append(out, scan->directory.data, scan->directory.size);
    buffer_append(out, scan->entry->key.data, scan->entry->key.size);
}

static int fill_page(struct call *call, struct scan *scan, struct pattern *pattern,
                     struct error *err)
{
    struct buffer *out = &call->result_data;
    int64_t deadline = worker_now() + PAGE_NANOS;
    uint64_t tried = 0;
    bool full = false;
    int code = 0;
    out->size = 0;
    while (code == 0 && scan->entry != NULL && !full) {
        bool matched = false;
        code = pattern_match(pattern, scan->entry->key, &matched, err);
        if (matched) {
            put_record(out, child_type(scan->entry->value), scan);
        }
        tried++;
        full =
            out->size >= PAGE_BYTES || (tried % NAMES_PER_GLANCE == 0 && worker_now() >= deadline);
        if (full) {
            put_record(out, 0, scan);
        } else if (code == 0) {
            code = scan_next(scan, err);
        }
    }
    if (code == 0) {
        json_add_u64(call->result, "tried", tried);
    }
    return code;
}

static int find_page(struct call *call, struct error *err)
{
    uint64_t ino = 0;
    struct buffer text = {0};
    unsigned flags = (json_get_flag(call->args, "ignore_case") ? PATTERN_IGNORE_CASE : 0) |
                     (json_get_flag(call->args, "regex") ? PATTERN_REGEX : 0);
    struct pattern *pattern = NULL;
    int code = json_get_u64(call->args, "ino", &ino) && json_get_bytes(call->args, "pattern", &text)
                   ? pattern_new(buffer_slice(&text), flags, &pattern, err)
                   : error_set(err, EINVAL, "a search needs a directory and a pattern");
    buffer_free(&text);
    if (code != 0) {
        return code;
    }
    /* Each page of names is read once, and would only push what others use out of the cache. */
    struct volume uncached = {
        .store = call->volume->store,
        .id = call->volume->id,
        .format = call->volume->format,
        .objects = call->volume->objects,
        .pages = page_cache_new(CACHE_BYTES),
        .only_scanned = true,
    };
    struct scan scan = {
        .volume = &uncached,
        .head = &call->head,
        .recursive = !json_get_flag(call->args, "no_recurse"),
    };
    code = scan_start(&scan, ino, call->data, err);
    code = code != 0 ? code : fill_page(call, &scan, pattern, err);
    scan_close(&scan);
    page_cache_free(uncached.pages);
    pattern_free(pattern);
    return code;
}

static void run_find(struct call *call)
{
    call_on_worker(call, find_page);
}

const struct engine_command find_commands[] = {
    {"tree.find", ROLE_READ, SCOPE_VIEW, run_find},
    {0},
};
