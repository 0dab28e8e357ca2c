#include "node/engine/volume/commits.h"

#include <assert.h>

#include "fs/history/setbacks.h"
#include "fs/tree/commit.h"
#include "node/engine/flush/flush.h"
#include "node/engine/sessions/claims.h"
#include "node/engine/sessions/session_records.h"
#include "node/engine/state/space.h"
#include "node/engine/volume/inode_grant.h"
#include "node/engine/volume/restart.h"

/* The most bytes of notices for one commit. Past this, a client is told only that anything may have
 * changed. */
#define NOTICE_BYTES_MAX (64 * KIB)
/* A commit's records take effect together, so they must fit one segment. Any inode that it changes
 * can add a record of 32 bytes, as an orphan; these two limits keep that sum under 5 MiB. */
#define INODES_PER_COMMIT 65536
#define SESSION_BYTES_PER_COMMIT (2 * MIB)

struct commit_flush {
    struct flush flush;
    struct commit *commit; /* NULL if only records change */
    struct head previous;
    uint64_t culprit;
    uint64_t granted;
    int64_t started_at;
};

static int pack_commit(struct flush *flush, struct error *err)
{
    struct commit_flush *self = CONTAINER_OF(flush, struct commit_flush, flush);
    if (self->commit == NULL) {
        return 0;
    }
    int code = commit_pack(self->commit, flush->packer, &self->culprit, err);
    const struct head *next = commit_head(self->commit);
    if (code == 0 && next->time != self->previous.time) {
        code = setbacks_note_commit(flush->volume, flush->packer, &self->previous, next, err);
    }
    return code;
}

static void tell_sessions(struct live_volume *live, const struct commit *commit)
{
    struct buffer notices = {0};
    SESSION_TABLE_FOREACH(&live->sessions, session) {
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
    flusher_end_commit(&live->flusher);
    session_records_settle(&live->sessions);
    tell_sessions(live, commit);
    flusher_wake(&live->flusher);
    engine_wake(live->engine);
}

static void end_commit(struct flush *flush, const struct error *failure)
{
    struct commit_flush *self = CONTAINER_OF(flush, struct commit_flush, flush);
    struct live_volume *live = live_volume_of_flusher(flush->flusher);
    if (failure != NULL) {
        restart_begin(live, FLUSH_FAULT_PACKING, self->culprit, failure);
        return;
    }
    if (self->commit != NULL) {
        /* Changes that cancel out make no new head. */
        const struct head *next = commit_head(self->commit);
        assert(next->time == live->head.time || next->previous == live->head.time);
        commit_settle(self->commit, live->tree);
        head_clear(&live->head);
        head_copy(&live->head, next);
    }
    assert(self->granted >= live->granted);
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
    head_clear(&self->previous);
    free(self);
}

static const struct flush_type commit_type = {pack_commit, end_commit, release_commit};

static bool is_held(void *arg, uint64_t ino)
{
    return claims_hold(arg, ino);
}

/* Removes the orphans that nobody holds. Not in the grace period, when a replay may still need one,
 * nor during an exclusive job, which counts on the head standing still. */
static void reap(struct live_volume *live)
{
    if (live->tree != NULL && !live->in_grace && live->exclusive_jobs == 0 &&
        space_admits_reaping(live->engine) && tree_reap(live->tree, is_held, &live->sessions)) {
        flusher_request(&live->flusher);
    }
}

bool commits_have_room(struct live_volume *live)
{
    bool full = live->sessions.record_bytes >= SESSION_BYTES_PER_COMMIT ||
                (live->tree != NULL && tree_stats(live->tree).active_inodes >= INODES_PER_COMMIT);
    if (full) {
        flusher_request(&live->flusher);
    }
    return !full;
}

void commits_start(struct flusher *flusher)
{
    struct live_volume *live = live_volume_of_flusher(flusher);
    struct engine *engine = live->engine;
    if (!engine->settings.read_only) {
        reap(live);
    }
    bool changed = live_volume_active_bytes(live) > 0;
    if (!changed && !session_records_dirty(&live->sessions) && !live->needs_grant) {
        live->sessions.record_bytes = 0;
        finish_commit(live, NULL);
        return;
    }

    struct commit_flush *self = NEW(struct commit_flush);
    flush_init(&self->flush, &commit_type, &live->flusher, live->volume);
    self->started_at = runtime_now(engine->runtime);
    if (changed) {
        int64_t wall = 0;
        int64_t time = live_volume_take_time(live, &wall);
        self->commit = commit_freeze(live->tree, time, engine->env->replica, live->next_ino);
        commit_set_clock(self->commit, setbacks_clock_for(&live->head, time, wall));
        head_copy(&self->previous, &live->head);
    }
    session_records_freeze(&live->sessions, self->flush.packer);
    self->granted = inode_grant_renew(live, self->flush.packer);
    live->needs_grant = false;
    flush_start(&self->flush);
}
