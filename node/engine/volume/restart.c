#include "node/engine/volume/restart.h"

#include <inttypes.h>
#include <utlist.h>

#include "base/log.h"
#include "base/memory.h"

#define RETRY_NANOS NANOS_PER_SECOND
#define QUARANTINE_NANOS (30 * NANOS_PER_SECOND)

/* One failure. It outlives the restart for as long as its quarantine lasts. */
struct restart {
    struct engine *engine; /* NULL if it was cancelled during its repair */
    struct volume_settings settings;
    struct error why;
    bool repairing;
    bool unopenable;
    int64_t open_at; /* 0 if the volume is not to be opened */
    uint64_t culprit;
    int64_t quarantine_ends_at;
    struct restart *prev;
    struct restart *next;
};

static struct restart *restart_new(struct engine *engine, const struct volume_settings *settings,
                                   const struct error *why)
{
    struct restart *restart = NEW(struct restart);
    restart->engine = engine;
    restart->settings = *settings;
    restart->why = *why;
    DL_APPEND(engine->restarts, restart);
    return restart;
}

static void quarantine(struct restart *restart)
{
    restart->quarantine_ends_at = runtime_now(restart->engine->runtime) + QUARANTINE_NANOS;
}

static void on_repaired(void *arg, const struct error *failure)
{
    struct restart *restart = arg;
    if (restart->engine == NULL) {
        free(restart);
        return;
    }
    restart->repairing = false;
    if (failure != NULL) {
        quarantine(restart);
    }
}

/* Fails the syncs that are waiting. A local store has no other node that could commit their
 * changes. */
static void fail_syncs(struct live_volume *live, const struct error *why)
{
    SESSION_TABLE_FOREACH(&live->sessions, session) {
        if (session->connection != NULL) {
            connection_fail_syncs(session->connection, why);
        }
    }
}

void restart_begin(struct live_volume *live, enum flush_fault fault, uint64_t culprit,
                   const struct error *why)
{
    struct engine *engine = live->engine;
    struct engine_env *env = engine->env;
    live_volume_retire(live);
    if (fault == FLUSH_FAULT_LOG && env->replicated) {
        log_info("volume %s: a commit's outcome is unknown: %s", live->settings.name, why->message);
        return;
    }
    log_error("volume %s: cannot commit: %s", live->settings.name, why->message);
    struct restart *restart = restart_new(engine, &live->settings, why);
    restart->open_at = runtime_now(engine->runtime);
    restart->culprit = culprit;
    if (fault == FLUSH_FAULT_LOG) {
        restart->open_at += RETRY_NANOS;
        fail_syncs(live, why);
    } else if (why->code == ERROR_DAMAGED) {
        restart->repairing = true;
        env->ops->repair(env, on_repaired, restart);
    } else {
        quarantine(restart);
    }
}

void restart_later(struct engine *engine, const struct volume_settings *settings,
                   const struct error *why)
{
    struct restart *restart = restart_new(engine, settings, why);
    restart->unopenable = true;
    restart->open_at = runtime_now(engine->runtime) + RETRY_NANOS;
}

/* The volume may have been destroyed meanwhile, or its settings changed. */
static void reopen(struct restart *restart, int64_t now, restart_open_fn *open)
{
    struct engine *engine = restart->engine;
    struct volume_settings settings;
    struct error err;
    int code = volume_find(engine->store, restart->settings.name, &settings, &err);
    bool gone = code == ENOENT || (code == 0 && settings.id != restart->settings.id);
    if (code == 0 && !gone && live_volume_find(engine, settings.id) == NULL) {
        code = open(engine, &settings, true, &err);
    }
    restart->unopenable = code != 0 && !gone;
    restart->open_at = restart->unopenable ? now + RETRY_NANOS : 0;
    if (restart->unopenable) {
        restart->why = err;
    }
}

void restarts_tick(struct engine *engine, int64_t now, restart_open_fn *open)
{
    struct restart *restart = NULL;
    struct restart *next = NULL;
    DL_FOREACH_SAFE(engine->restarts, restart, next) {
        /* The catalogue's commit under way may be the one that destroys the volume. */
        if (restart->repairing || engine->leader_commit != NULL) {
            continue;
        }
        if (restart->open_at != 0 && now >= restart->open_at) {
            reopen(restart, now, open);
        }
        if (restart->open_at == 0 && now >= restart->quarantine_ends_at) {
            DL_DELETE(engine->restarts, restart);
            free(restart);
        }
    }
}

void restarts_cancel(struct engine *engine)
{
    while (engine->restarts != NULL) {
        struct restart *restart = engine->restarts;
        DL_DELETE(engine->restarts, restart);
        restart->engine = NULL;
        if (!restart->repairing) {
            free(restart);
        }
    }
}

const struct error *restart_obstacle(const struct engine *engine, uint32_t volume)
{
    const struct restart *restart = engine->restarts;
    while (restart != NULL && (restart->settings.id != volume || !restart->unopenable)) {
        restart = restart->next;
    }
    return restart != NULL ? &restart->why : NULL;
}

static bool is_in_force(const struct restart *restart, uint32_t volume)
{
    return restart->settings.id == volume && restart->quarantine_ends_at != 0;
}

bool restart_lacked_room(const struct engine *engine, uint32_t volume)
{
    const struct restart *restart = engine->restarts;
    while (restart != NULL && !(is_in_force(restart, volume) && restart->why.code == ENOSPC)) {
        restart = restart->next;
    }
    return restart != NULL;
}

int restart_admit(const struct engine *engine, uint32_t volume, uint64_t ino, struct error *err)
{
    for (const struct restart *restart = engine->restarts; restart; restart = restart->next) {
        if (is_in_force(restart, volume) && restart->why.code != ENOSPC &&
            (restart->culprit == 0 || restart->culprit == ino)) {
            return error_set(err, EIO, "inode %" PRIu64 " cannot be stored: %s; run `varve check`",
                             ino, restart->why.message);
        }
    }
    return 0;
}
