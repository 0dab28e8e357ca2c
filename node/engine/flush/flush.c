#include "node/engine/flush/flush.h"

#include "base/memory.h"

/* A full segment on its way from the worker to the loop. */
struct parcel {
    struct flush *flush;
    struct blob *segment;
};

static void conclude(struct flush *flush)
{
    struct live_volume *live = flush->live;
    packer_free(flush->packer);
    flush->packer = NULL;
    if (live != NULL) {
        live->flusher.flush = NULL;
        if (flush->log_failure.code != 0) {
            live_volume_fail(live, LIVE_FAULT_LOG, 0, &flush->log_failure);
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
    struct flush *flush = arg;
    if (failure != NULL && flush->log_failure.code == 0) {
        flush->log_failure = *failure;
    }
    count_down(flush);
}

static void submit(struct flush *flush, struct blob *segment, bool durable)
{
    if (flush->live == NULL || flush->log_failure.code != 0) {
        blob_unref(segment);
        return;
    }
    struct engine_env *env = flush->engine->env;
    flush->engine->stats.segment_bytes += segment->size;
    flush->outstanding++;
    env->ops->submit(env, segment, durable, on_applied, flush);
}

static void on_parcel(void *arg)
{
    struct parcel *parcel = arg;
    submit(parcel->flush, parcel->segment, false);
    free(parcel);
}

static void on_full_segment(void *arg, struct blob *segment)
{
    struct flush *flush = arg;
    struct parcel *parcel = NEW(struct parcel);
    *parcel = (struct parcel){flush, segment};
    worker_post(flush->worker, on_parcel, parcel);
}

static void pack(void *arg)
{
    struct flush *flush = arg;
    struct error err = {0};
    int code = flush->type->pack(flush, &err);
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

void flush_init(struct flush *flush, const struct flush_type *type, struct live_volume *live,
                struct volume *volume)
{
    struct flusher *flusher = &live->flusher;
    if (flusher->worker == NULL) {
        flusher->worker = worker_new(live->engine->runtime, "flusher");
    }
    flusher->flush = flush;
    flush->type = type;
    flush->engine = live->engine;
    flush->live = live;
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
    flush->live->flusher.flush = NULL;
    flush->live = NULL;
    flush->cancelled = true;
}
