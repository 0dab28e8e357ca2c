#include "node/engine/flush/flush.h"

#include <assert.h>
#include <stdlib.h>

#include "base/memory.h"
#include "node/engine/state/space.h"

/* A full segment on its way from the worker to the loop. */
struct full_segment {
    struct flush *flush;
    struct blob *segment;
};

/* A segment that the environment has. */
struct submitted_segment {
    struct flush *flush;
    size_t size;
};

static void conclude(struct flush *flush)
{
    struct flusher *flusher = flush->flusher;
    packer_free(flush->packer);
    flush->packer = NULL;
    if (flush->refused) {
        space_refuse(&flush->failure);
    }
    if (flusher != NULL) {
        flusher->flush = NULL;
        if (flush->log_failure.code != 0) {
            flusher->events->log_failed(flusher, &flush->log_failure);
        } else {
            flush->type->end(flush, flush->failure.code != 0 ? &flush->failure : NULL);
        }
    }
    volume_unref(flush->volume);
    flush->type->release(flush);
}

static void count_down(struct flush *flush)
{
    if (--flush->outstanding == 0) {
        conclude(flush);
    }
}

static void on_applied(void *arg, const struct error *failure)
{
    struct submitted_segment *submitted = arg;
    struct flush *flush = submitted->flush;
    space_note_applied(flush->engine, submitted->size);
    flush->applied_bytes += submitted->size;
    free(submitted);
    if (failure != NULL && flush->log_failure.code == 0) {
        flush->log_failure = *failure;
    }
    count_down(flush);
}

static void submit(struct flush *flush, struct blob *segment, bool durable)
{
    bool wanted = flush->flusher != NULL && flush->log_failure.code == 0 && !flush->refused;
    flush->refused |= wanted && !space_admits_segment(flush->engine, blob_slice(segment));
    if (!wanted || flush->refused) {
        blob_unref(segment);
        return;
    }
    struct engine_env *env = flush->engine->env;
    flush->engine->stats.segment_bytes += segment->size;
    flush->outstanding++;
    struct submitted_segment *submitted = NEW(struct submitted_segment);
    *submitted = (struct submitted_segment){flush, segment->size};
    env->ops->submit(env, segment, durable, on_applied, submitted);
}

static void on_posted(void *arg)
{
    struct full_segment *full = arg;
    submit(full->flush, full->segment, false);
    free(full);
}

static void on_full_segment(void *arg, struct blob *segment)
{
    struct flush *flush = arg;
    struct full_segment *full = NEW(struct full_segment);
    *full = (struct full_segment){flush, segment};
    worker_post(flush->worker, on_posted, full);
}

static void pack(void *arg)
{
    struct flush *flush = arg;
    struct error err = {0};
    int code = flush->type->pack(flush, &err);
    code = code != 0 ? code : packer_check_records(flush->packer, &err);
    if (code == 0) {
        flush->last = packer_finish(flush->packer);
    } else {
        flush->failure = err;
        flush->failure.code = code;
    }
}

static void on_packed(void *arg)
{
    struct flush *flush = arg;
    if (flush->last != NULL) {
        submit(flush, flush->last, true);
    }
    count_down(flush);
}

void flush_init(struct flush *flush, const struct flush_type *type, struct flusher *flusher,
                struct volume *volume)
{
    assert(flusher->flush == NULL && !flusher->stopped);
    if (flusher->worker == NULL) {
        flusher->worker = worker_new(flusher->engine->runtime, "flusher");
    }
    flusher->flush = flush;
    flush->type = type;
    flush->engine = flusher->engine;
    flush->flusher = flusher;
    flush->volume = volume_ref(volume);
    flush->worker = flusher->worker;
    struct packer_sink sink = {.segment = on_full_segment, .arg = flush};
    flush->packer = packer_new(volume->objects, &sink);
}

void flush_start(struct flush *flush)
{
    flush->outstanding = 1;
    worker_submit(flush->worker, pack, on_packed, flush);
}

void flush_abandon(struct flush *flush)
{
    flush->flusher->flush = NULL;
    flush->flusher = NULL;
    flush->cancelled = true;
}
