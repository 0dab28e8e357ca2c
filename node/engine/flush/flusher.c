#include "node/engine/flush/flusher.h"

#include "base/memory.h"
#include "fs/format/records.h"
#include "fs/tree/commit.h"
#include "node/engine/flush/flush.h"
#include "node/engine/transport/connection.h"
#include "node/engine/volume/jobs.h"

/* Inode numbers are granted this many at a time; a failover skips what is left of them. */
#define GRANT_SIZE 65536
/* Past this a client is told only that anything may have changed. */
#define NOTICE_BYTES_MAX (64 * KIB)

struct commit_flush {
    struct flush flush;
    struct commit *commit; /* NULL if only records change */
    uint64_t culprit;
    uint64_t granted;
    int64_t started_at;
};

static size_t active_bytes(const struct live_volume *live)
{
    return live->tree != NULL ? tree_stats(live->tree).active_bytes : 0;
}

static int pack_commit(struct flush *flush, struct error *err)
{
    struct commit_flush *self = CONTAINER_OF(flush, struct commit_flush, flush);
    return self->commit != NULL ? commit_pack(self->commit, flush->packer, &self->culprit, err) : 0;
}

static void tell_sessions(struct live_volume *live, const struct commit *commit)
{
    struct buffer notices = {0};
    for (struct server_session *session = live->sessions; session != NULL;
         session = session->hh.next) {
        struct connection *connection = session->connection;
        if (connection == NULL) {
            continue;
        }
        notices.size = 0;
        if (commit != NULL && connection->watching) {
            commit_put_notices(commit, session->id, NOTICE_BYTES_MAX, &notices);
        }
        connection_notify(connection, buffer_slice(&notices));
    }
    buffer_free(&notices);
}

static void finish_commit(struct live_volume *live, const struct commit *commit)
{
    live->flusher.finished = live->flusher.started;
    server_sessions_settle(live);
    tell_sessions(live, commit);
    flusher_wake(live);
    engine_wake(live->engine);
}

static void end_commit(struct flush *flush, const struct error *failure)
{
    struct commit_flush *self = CONTAINER_OF(flush, struct commit_flush, flush);
    struct live_volume *live = flush->live;
    if (failure != NULL) {
        live_volume_fail(live, LIVE_FAULT_PACKING, self->culprit, failure);
        return;
    }
    if (self->commit != NULL) {
        commit_settle(self->commit, live->tree);
        head_clear(&live->head);
        head_copy(&live->head, commit_head(self->commit));
    }
    live->granted = self->granted;
    struct engine *engine = live->engine;
    engine->stats.commits++;
    engine->stats.commit_nanos += (uint64_t)(runtime_now(engine->runtime) - self->started_at);
    finish_commit(live, self->commit);
}

static void release_commit(struct flush *flush)
{
    struct commit_flush *self = CONTAINER_OF(flush, struct commit_flush, flush);
    commit_free(self->commit);
    free(self);
}

static const struct flush_type commit_type = {pack_commit, end_commit, release_commit};

static bool is_held(void *arg, uint64_t ino)
{
    return server_sessions_hold(arg, ino);
}

/* Replays may still need an orphan, and an exclusive job counts on the head standing still. */
static void reap(struct live_volume *live)
{
    if (live->tree != NULL && !live->in_grace && live->flusher.exclusive_jobs == 0 &&
        tree_reap(live->tree, is_held, live)) {
        flusher_request(live);
    }
}

static uint64_t renew_grant(const struct live_volume *live, struct packer *packer)
{
    if (live->next_ino + GRANT_SIZE / 2 <= live->granted) {
        return live->granted;
    }
    uint64_t granted = live->next_ino + GRANT_SIZE;
    struct buffer value = {0};
    live_volume_encode_grant(&value, granted);
    struct record_key key = record_key(live->settings.id, RECORD_GRANT);
    packer_put_record(packer, record_key_slice(&key), buffer_slice(&value));
    buffer_free(&value);
    return granted;
}

static void start_commit(struct live_volume *live)
{
    struct engine *engine = live->engine;
    live->flusher.started++;
    live->flusher.due_at = 0;
    if (!engine->settings.read_only) {
        reap(live);
    }
    bool changed = active_bytes(live) > 0;
    if (!changed && !server_sessions_dirty(live) && !live->needs_grant) {
        finish_commit(live, NULL);
        return;
    }

    struct commit_flush *self = NEW(struct commit_flush);
    flush_init(&self->flush, &commit_type, live, live->volume);
    self->started_at = runtime_now(engine->runtime);
    if (changed) {
        self->commit = commit_freeze(live->tree, live_volume_take_time(live), engine->env->replica,
                                     live->next_ino);
    }
    server_sessions_freeze(live, self->flush.packer);
    self->granted = renew_grant(live, self->flush.packer);
    live->needs_grant = false;
    flush_start(&self->flush);
}

static void on_timer(void *arg)
{
    struct live_volume *live = arg;
    struct flusher *flusher = &live->flusher;
    if (flusher->flush != NULL || live->failed) {
        return;
    }
    int64_t now = runtime_now(live->engine->runtime);
    bool wanted = flusher->wanted > flusher->started ||
                  (flusher->due_at != 0 && now >= flusher->due_at) ||
                  active_bytes(live) >= live->engine->settings.flush_bytes;
    if ((!wanted || flusher->job_goes_next) && jobs_step(live)) {
        flusher->job_goes_next = false;
    } else if (wanted) {
        flusher->job_goes_next = true;
        start_commit(live);
    } else if (flusher->due_at != 0) {
        timer_start(flusher->timer, (uint64_t)((flusher->due_at - now) / NANOS_PER_MS) + 1);
    }
}

void flusher_init(struct live_volume *live)
{
    live->flusher = (struct flusher){
        .timer = timer_new(live->engine->runtime, on_timer, live),
        .started = COMMIT_NUMBER_DONE,
        .finished = COMMIT_NUMBER_DONE,
    };
}

void flusher_close(struct live_volume *live)
{
    struct flusher *flusher = &live->flusher;
    if (flusher->flush != NULL) {
        flush_abandon(flusher->flush);
    }
    if (flusher->worker != NULL) {
        worker_free(flusher->worker);
    }
    jobs_fail_all(live);
    timer_free(flusher->timer);
}

void flusher_wake(struct live_volume *live)
{
    if (live->flusher.flush == NULL) {
        timer_start(live->flusher.timer, 0);
    }
}

void flusher_note_change(struct live_volume *live)
{
    const struct engine *engine = live->engine;
    if (live->flusher.due_at == 0) {
        live->flusher.due_at = runtime_now(engine->runtime) +
                               (int64_t)engine->settings.flush_interval_ms * NANOS_PER_MS;
        flusher_wake(live);
    } else if (active_bytes(live) >= engine->settings.flush_bytes) {
        flusher_wake(live);
    }
}

uint64_t flusher_request(struct live_volume *live)
{
    live->flusher.wanted = live->flusher.started + 1;
    flusher_wake(live);
    return live->flusher.wanted;
}

bool flusher_committed(const struct live_volume *live, uint64_t commit_number)
{
    return live->flusher.finished >= commit_number;
}

bool flusher_idle(const struct live_volume *live)
{
    return live->flusher.flush == NULL && active_bytes(live) == 0 && !server_sessions_dirty(live);
}
