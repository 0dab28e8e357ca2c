#include "node/engine/pass.h"

#include "base/memory.h"

/* A full segment on its way from the lane to the loop. */
struct parcel {
    struct pass *pass;
    struct blob *segment;
};

static void conclude(struct pass *pass)
{
    struct live *live = pass->live;
    packer_free(pass->packer);
    pass->packer = NULL;
    if (live != NULL) {
        live->flusher.pass = NULL;
        if (pass->log_failure.code != 0) {
            live_fail(live, LIVE_FAULT_LOG, 0, &pass->log_failure);
        } else {
            pass->type->end(pass, pass->failure.code != 0 ? &pass->failure : NULL);
        }
    }
    volume_unref(pass->volume);
    pass->type->release(pass);
}

static void count_down(struct pass *pass)
{
    if (--pass->outstanding == 0) {
        conclude(pass);
    }
}

static void on_applied(void *arg, const struct error *failure)
{
    struct pass *pass = arg;
    if (failure != NULL && pass->log_failure.code == 0) {
        pass->log_failure = *failure;
    }
    count_down(pass);
}

static void submit(struct pass *pass, struct blob *segment, bool durable)
{
    if (pass->live == NULL || pass->log_failure.code != 0) {
        blob_unref(segment);
        return;
    }
    struct host *host = pass->engine->host;
    pass->engine->stats.segment_bytes += segment->size;
    pass->outstanding++;
    host->ops->submit(host, segment, durable, on_applied, pass);
}

static void on_parcel(void *arg)
{
    struct parcel *parcel = arg;
    submit(parcel->pass, parcel->segment, false);
    free(parcel);
}

static void on_full_segment(void *arg, struct blob *segment)
{
    struct pass *pass = arg;
    struct parcel *parcel = NEW(struct parcel);
    *parcel = (struct parcel){pass, segment};
    lane_post(pass->lane, on_parcel, parcel);
}

static void pack(void *arg)
{
    struct pass *pass = arg;
    struct error err = {0};
    int code = pass->type->pack(pass, &err);
    if (code == 0) {
        pass->last = packer_finish(pass->packer);
    } else {
        pass->failure = err;
        pass->failure.code = code;
    }
}

static void on_packed(void *arg)
{
    struct pass *pass = arg;
    if (pass->last != NULL) {
        submit(pass, pass->last, true);
    }
    count_down(pass);
}

void pass_init(struct pass *pass, const struct pass_type *type, struct live *live,
               struct volume *volume)
{
    struct flusher *flusher = &live->flusher;
    if (flusher->lane == NULL) {
        flusher->lane = lane_new(live->engine->runtime, "flusher");
    }
    flusher->pass = pass;
    pass->type = type;
    pass->engine = live->engine;
    pass->live = live;
    pass->volume = volume_ref(volume);
    pass->lane = flusher->lane;
    struct packer_sink sink = {.segment = on_full_segment, .arg = pass};
    pass->packer = packer_new(volume->objects, &sink);
}

void pass_start(struct pass *pass)
{
    pass->outstanding = 1;
    lane_submit(pass->lane, pack, on_packed, pass);
}

void pass_abandon(struct pass *pass)
{
    pass->live->flusher.pass = NULL;
    pass->live = NULL;
    pass->cancelled = true;
}
