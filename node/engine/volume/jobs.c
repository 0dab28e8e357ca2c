#include "node/engine/volume/jobs.h"

#include <assert.h>
#include <string.h>
#include <utlist.h>

#include "base/memory.h"
#include "fs/format/records.h"
#include "fs/history/setbacks.h"
#include "node/engine/flush/flush.h"

struct job {
    const struct job_type *type;
    void *arg;
    struct job_caller caller;
    uint64_t commit_number; /* the commit that comes first */
    bool begun;
    struct job *prev;
    struct job *next;
};

struct step_flush {
    struct flush flush;
    struct job *job;
    struct job_step step;
    struct head head;
    uint64_t *held_inodes;
    uint64_t *pins;
    struct buffer replies; /* the caller's, to which the last step adds its reply */
};

static bool is_exclusive(const struct job *job)
{
    return job->type->order == JOB_EXCLUSIVE;
}

void jobs_add(struct live_volume *live, const struct job_type *type, void *arg,
              const struct job_caller *caller)
{
    struct job *job = NEW(struct job);
    job->type = type;
    job->arg = arg;
    job->caller = *caller;
    volume_ref(caller->volume);
    /* The job stores the session's reply cache, which marks its earlier changes as committed too.
     */
    bool commit_first = type->order != JOB_BETWEEN_COMMITS || caller->sequence != 0;
    job->commit_number = commit_first ? flusher_request(&live->flusher) : COMMIT_NUMBER_DONE;
    DL_APPEND(live->jobs, job);
    live->exclusive_jobs += is_exclusive(job);
    flusher_wake(&live->flusher);
}

void job_start(struct live_volume *live, const struct job_type *type, void *arg)
{
    jobs_add(live, type, arg, &(struct job_caller){.volume = live->volume});
}

static void finish(struct live_volume *live, struct job *job, cJSON *result,
                   const struct error *failure)
{
    DL_DELETE(live->jobs, job);
    live->exclusive_jobs -= is_exclusive(job);
    if (job->type->finished != NULL) {
        job->type->finished(job->arg, failure);
    }
    if (job->caller.answer != NULL) {
        job->caller.answer(job->caller.arg, result, failure);
    } else {
        cJSON_Delete(result);
    }
    volume_unref(job->caller.volume);
    free(job);
}

void jobs_fail_all(struct live_volume *live)
{
    struct error failure;
    error_format(&failure, ERROR_NOT_LEADER, "this node has stopped leading");
    while (live->jobs != NULL) {
        finish(live, live->jobs, NULL, &failure);
    }
}

static void pack_reply(struct step_flush *self)
{
    const struct job_caller *caller = &self->job->caller;
    struct buffer text = {0};
    if (self->step.result != NULL) {
        json_print(&text, self->step.result);
    }
    struct cached_reply reply = {.sequence = caller->sequence, .text = buffer_slice(&text)};
    reply_cache_encode_reply(&self->replies, &reply);
    struct record_key key =
        record_key_numbered(self->flush.volume->id, RECORD_SESSION, caller->session);
    packer_put_record(self->flush.packer, record_key_slice(&key), buffer_slice(&self->replies));
    buffer_free(&text);
}

static int pack_step(struct flush *flush, struct error *err)
{
    struct step_flush *self = CONTAINER_OF(flush, struct step_flush, flush);
    struct job_step *step = &self->step;
    int code = self->job->type->step(self->job->arg, step, err);
    if (code != 0) {
        return code;
    }
    if (step->settings_changed) {
        volume_pack_settings(flush->packer, &step->settings);
    }
    if (step->publish) {
        step->next.time = step->time;
        step->next.clock = setbacks_clock_for(&self->head, step->time, step->wall);
        step->next.previous = self->head.time;
        step->next.version = self->head.version + 1;
        step->next.replica = flush->engine->env->replica;
        step->next.next_ino = step->next_ino;
        head_pack(flush->packer, flush->volume->id, &step->next);
        code = setbacks_note_commit(flush->volume, flush->packer, &self->head, &step->next, err);
    }
    if (!step->more && self->replies.size > 0) {
        pack_reply(self);
    }
    return code;
}

static void end_step(struct flush *flush, const struct error *failure)
{
    struct step_flush *self = CONTAINER_OF(flush, struct step_flush, flush);
    struct job_step *step = &self->step;
    struct live_volume *live = live_volume_of_flusher(flush->flusher);
    if (failure == NULL) {
        live->next_ino = MAX(live->next_ino, step->next_ino);
        if (step->settings_changed) {
            live->settings = step->settings;
        }
        if (step->publish || step->retimed) {
            assert(is_exclusive(self->job));
            live_volume_replace_head(live, &step->next);
        }
    }
    if (failure != NULL || !step->more) {
        finish(live, self->job, step->result, failure);
        step->result = NULL;
    } else if (!is_exclusive(self->job)) {
        DL_DELETE(live->jobs, self->job);
        DL_APPEND(live->jobs, self->job);
    }
    flusher_wake(&live->flusher);
    engine_wake(live->engine);
}

static void release_step(struct flush *flush)
{
    struct step_flush *self = CONTAINER_OF(flush, struct step_flush, flush);
    cJSON_Delete(self->step.result);
    head_clear(&self->step.next);
    head_clear(&self->head);
    free(self->held_inodes);
    free(self->pins);
    buffer_free(&self->replies);
    free(self);
}

static const struct flush_type step_type = {pack_step, end_step, release_step};

static int compare_keys(const void *a, const void *b)
{
    uint64_t left = *(const uint64_t *)a;
    uint64_t right = *(const uint64_t *)b;
    return (left > right) - (left < right);
}

static void add_keys(struct counter_map *all, const struct counter_map *more)
{
    for (const struct counter_map_entry *entry = more->entries; entry != NULL;
         entry = entry->hh.next) {
        counter_map_add(all, entry->key);
    }
}

/* Empties the counter map. */
static uint64_t *take_sorted_keys(struct counter_map *map, size_t *count)
{
    uint64_t *keys = memory_zeroed(counter_map_size(map), sizeof *keys);
    *count = 0;
    for (const struct counter_map_entry *entry = map->entries; entry != NULL;
         entry = entry->hh.next) {
        keys[(*count)++] = entry->key;
    }
    qsort(keys, *count, sizeof *keys, compare_keys);
    counter_map_clear(map);
    return keys;
}

static void gather_claims(struct live_volume *live, struct step_flush *self)
{
    struct counter_map holds = {0};
    struct counter_map pins = {0};
    SESSION_TABLE_FOREACH(&live->sessions, session) {
        if (is_exclusive(self->job)) {
            add_keys(&holds, &session->holds);
        }
        add_keys(&pins, &session->pins);
    }
    self->step.oldest_base =
        live->tree != NULL ? tree_stats(live->tree).oldest_base : live->head.time;
    self->held_inodes = take_sorted_keys(&holds, &self->step.held_count);
    self->pins = take_sorted_keys(&pins, &self->step.pin_count);
    self->step.held_inodes = self->held_inodes;
    self->step.pins = (const int64_t *)self->pins;
}

static void start_step(struct live_volume *live, struct job *job)
{
    struct step_flush *self = NEW(struct step_flush);
    flush_init(&self->flush, &step_type, &live->flusher, job->caller.volume);
    self->job = job;
    head_copy(&self->head, &live->head);
    self->step = (struct job_step){
        .volume = self->flush.volume,
        .head = &self->head,
        .packer = self->flush.packer,
        .change = runtime_random(live->engine->runtime),
        .next_ino = live->next_ino,
        .cancelled = &self->flush.cancelled,
        .settings = live->settings,
    };
    self->step.time = live_volume_take_time(live, &self->step.wall);
    gather_claims(live, self);
    struct server_session *session = job->caller.sequence != 0
                                         ? server_session_find(&live->sessions, job->caller.session)
                                         : NULL;
    if (session != NULL) {
        reply_cache_encode(&self->replies, &session->replies);
        session->recorded = true;
    }
    job->begun = true;
    flush_start(&self->flush);
}

/* Whether a job that works on the committed history, such as a prune, is between two steps. */
static bool history_is_in_use(const struct live_volume *live)
{
    for (const struct job *job = live->jobs; job != NULL; job = job->next) {
        if (job->begun && job->type->order == JOB_AFTER_COMMIT) {
            return true;
        }
    }
    return false;
}

/* An exclusive job's steps follow one another with no other job between them: a sweep would take
 * the objects that it has packed and not yet published. Nor does it begin in the middle of a prune,
 * which knows commits by their times: a retiming changes those. */
static struct job *next_job(struct live_volume *live)
{
    bool in_use = history_is_in_use(live);
    struct job *first = NULL;
    struct job *job = NULL;
    DL_FOREACH(live->jobs, job) {
        if (is_exclusive(job) && job->begun) {
            return job;
        }
        if (first == NULL && !(in_use && is_exclusive(job)) &&
            flusher_committed(&live->flusher, job->commit_number)) {
            first = job;
        }
    }
    return first;
}

bool jobs_step(struct flusher *flusher)
{
    struct live_volume *live = live_volume_of_flusher(flusher);
    struct job *job = live->in_grace || live->engine->draining ? NULL : next_job(live);
    if (job != NULL) {
        start_step(live, job);
    }
    return job != NULL;
}
