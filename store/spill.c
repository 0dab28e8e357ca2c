#include "store/spill.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

/* Packs leave the host's last bytes to the index and to the replicated log. */
#define LEFT_FREE_MAX MIB
#define LEFT_FREE_SHARE 128

struct spill_run {
    struct position start;
    struct buffer bytes;
};

void spill_init(struct spill *spill, struct backend *backend)
{
    *spill = (struct spill){.backend = backend};
    pthread_rwlock_init(&spill->lock, NULL);
}

/* Drops what lies at or after `at`. */
static void cut(struct spill *spill, struct position at)
{
    pthread_rwlock_wrlock(&spill->lock);
    for (; spill->count > 0; spill->count--) {
        struct spill_run *last = &spill->runs[spill->count - 1];
        if (last->start.pack < at.pack) {
            break;
        }
        if (last->start.pack == at.pack && last->start.offset < at.offset) {
            last->bytes.size = MIN(last->bytes.size, at.offset - last->start.offset);
            break;
        }
        buffer_free(&last->bytes);
    }
    pthread_rwlock_unlock(&spill->lock);
}

void spill_clear(struct spill *spill)
{
    cut(spill, (struct position){0});
}

void spill_destroy(struct spill *spill)
{
    spill_clear(spill);
    free(spill->runs);
    pthread_rwlock_destroy(&spill->lock);
}

/* A write that cannot end would take all that is free, so it is not begun. */
static int append_if_room(struct backend *backend, struct position at, struct slice bytes,
                          struct error *err)
{
    struct store_space space = backend->ops->space(backend);
    if (space.total > 0 &&
        space.available < bytes.size + MIN(LEFT_FREE_MAX, space.total / LEFT_FREE_SHARE)) {
        return error_set(err, ENOSPC, "the disk that holds the store is full: free space or prune");
    }
    return backend->ops->append(backend, at, bytes, err);
}

int spill_drain(struct spill *spill, struct error *err)
{
    while (spill->count > 0) {
        struct spill_run first = spill->runs[0];
        int code = append_if_room(spill->backend, first.start, buffer_slice(&first.bytes), err);
        if (code != 0) {
            return code;
        }
        pthread_rwlock_wrlock(&spill->lock);
        memmove(spill->runs, spill->runs + 1, (spill->count - 1) * sizeof first);
        spill->count--;
        pthread_rwlock_unlock(&spill->lock);
        buffer_free(&first.bytes);
    }
    return 0;
}

static bool keep(struct spill *spill, struct position at, struct slice bytes)
{
    size_t count = spill->count;
    size_t kept = bytes.size;
    for (size_t i = 0; i < count; i++) {
        kept += spill->runs[i].bytes.size;
    }
    if (kept > spill->backend->uncommitted_max) {
        return false;
    }
    pthread_rwlock_wrlock(&spill->lock);
    if (count == 0 || spill->runs[count - 1].start.pack != at.pack) {
        spill->runs = memory_resize(spill->runs, ++count, sizeof *spill->runs);
        spill->runs[count - 1] = (struct spill_run){.start = at};
    }
    buffer_append(&spill->runs[count - 1].bytes, bytes.data, bytes.size);
    spill->count = count;
    pthread_rwlock_unlock(&spill->lock);
    return true;
}

int spill_append(struct spill *spill, struct position at, struct slice bytes, bool may_keep,
                 struct error *err)
{
    struct backend *backend = spill->backend;
    if (spill->count > 0) {
        cut(spill, at);
    }
    int code = spill_drain(spill, err);
    if (code == 0) {
        code = may_keep ? append_if_room(backend, at, bytes, err)
                        : backend->ops->append(backend, at, bytes, err);
    }
    return may_keep && code == ENOSPC && keep(spill, at, bytes) ? 0 : code;
}

static int read_run(struct spill *spill, const struct spill_run *run, struct position at,
                    size_t size, struct buffer *out, struct error *err)
{
    size_t before = at.offset < run->start.offset ? MIN(size, run->start.offset - at.offset) : 0;
    int code = before > 0 ? spill->backend->ops->read(spill->backend, at, before, out, err) : 0;
    if (code != 0 || before == size) {
        return code;
    }
    size_t from = MIN(at.offset + before - run->start.offset, run->bytes.size);
    size_t count = MIN(size - before, run->bytes.size - from);
    buffer_append(out, run->bytes.data + from, count);
    return before + count == size ? 0 : error_set(err, ERROR_DAMAGED, "a pack is cut short");
}

int spill_read(struct spill *spill, struct position at, size_t size, struct buffer *out,
               struct error *err)
{
    if (spill->count > 0) {
        pthread_rwlock_rdlock(&spill->lock);
        for (size_t i = 0; i < spill->count; i++) {
            if (spill->runs[i].start.pack == at.pack) {
                int code = read_run(spill, &spill->runs[i], at, size, out, err);
                pthread_rwlock_unlock(&spill->lock);
                return code;
            }
        }
        pthread_rwlock_unlock(&spill->lock);
    }
    return spill->backend->ops->read(spill->backend, at, size, out, err);
}
