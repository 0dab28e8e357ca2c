/* The flusher: commits a live volume's changes, and runs its jobs (node/engine/volume/job.h) in
 * between.
 *
 * It makes one flush at a time: a commit, or a step of a job. A flush packs on the volume's worker,
 * submits each segment as it fills, and ends when the last is applied.
 *
 * A flush can fail in two ways. If packing fails, nothing has taken effect. A job's step is then
 * simply reported; but a commit's changes cannot be stored, so the live volume restarts from the
 * store, its clients replay, and changes to the inode at fault are refused for a while. If the log
 * fails, the outcome is unknown, and the live volume closes until the environment can tell. */
#pragma once

#include "node/engine/sessions/reply_cache.h"
#include "node/engine/volume/job.h"

/* A commit number that has always passed. */
#define COMMIT_NUMBER_DONE 1

struct flusher {
    struct worker *worker; /* made when first needed */
    struct timer *timer;   /* starts the next flush */
    struct flush *flush;   /* under way, or NULL */
    bool job_goes_next;

    /* Commits are numbered, and a number is a commit number. */
    uint64_t started;
    uint64_t finished;
    uint64_t wanted;
    int64_t due_at; /* when the oldest uncommitted change must start its commit, or 0 */

    struct job *jobs;
    size_t exclusive_jobs;
};

void flusher_init(struct live_volume *live);
/* Abandons the flush under way, and fails every job. */
void flusher_close(struct live_volume *live);

/* Something has changed: commits it within the flush interval, or now if memory is short. */
void flusher_note_change(struct live_volume *live);
/* Starts a commit of all changes so far as soon as it can, and returns its commit number. */
uint64_t flusher_request(struct live_volume *live);
bool flusher_committed(const struct live_volume *live, uint64_t commit_number);
/* Looks again for something to do. */
void flusher_wake(struct live_volume *live);

/* Whether no flush is under way and no change is uncommitted. */
bool flusher_idle(const struct live_volume *live);
/* Whether a job's step is under way. */
bool flusher_in_step(const struct live_volume *live);

/* What a command's job has besides its type. */
struct job_caller {
    struct volume *volume; /* unlocked only if the caller has the key */
    uint64_t session;      /* with `sequence`: whose reply cache takes the result; or 0 */
    uint64_t sequence;
    /* After the type's `finished`. Takes `result`, which may be NULL. */
    void (*answer)(void *arg, cJSON *result, const struct error *failure);
    void *arg;
};

void flusher_add_job(struct live_volume *live, const struct job_type *type, void *arg,
                     const struct job_caller *caller);
