/* The flusher: commits a live volume's changes, and runs its jobs (node/engine/job.h) in between.
 *
 * It makes one pass at a time: a commit, or a step of a job. A pass packs on the volume's lane,
 * submits each segment as it fills, and ends when the last is applied.
 *
 * A pass can fail in two ways. If packing fails, nothing has taken effect. A job's step is then
 * simply reported; but a commit's changes cannot be stored, so the live volume restarts from the
 * store, its clients replay, and changes to the inode at fault are refused for a while. If the log
 * fails, the outcome is unknown, and the live volume closes until the host can tell. */
#pragma once

#include "node/engine/job.h"
#include "node/engine/reply_cache.h"

/* A ticket that has always passed. */
#define FLUSHER_TICKET_DONE 1

struct flusher {
    struct lane *lane;   /* made when first needed */
    struct timer *timer; /* starts the next pass */
    struct pass *pass;   /* under way, or NULL */
    bool job_goes_next;

    /* Commits are numbered, and a number is a ticket. */
    uint64_t started;
    uint64_t finished;
    uint64_t wanted;
    int64_t due_at; /* when the oldest uncommitted change must start its commit, or 0 */

    struct job *jobs;
    size_t exclusive_jobs;
};

void flusher_init(struct live *live);
/* Abandons the pass under way, and fails every job. */
void flusher_close(struct live *live);

/* Something has changed: commits it within the flush interval, or now if memory is short. */
void flusher_note_change(struct live *live);
/* Starts a commit of all changes so far as soon as it can, and returns its ticket. */
uint64_t flusher_request(struct live *live);
bool flusher_passed(const struct live *live, uint64_t ticket);
/* Looks again for something to do. */
void flusher_wake(struct live *live);

/* Whether no pass is under way and no change is uncommitted. */
bool flusher_idle(const struct live *live);
/* Whether a job's step is under way. */
bool flusher_in_step(const struct live *live);

/* What a command's job has besides its type. */
struct job_caller {
    struct volume *volume; /* unlocked only if the caller has the key */
    uint64_t session;      /* with `sequence`: whose reply cache takes the result; or 0 */
    uint64_t sequence;
    /* After the type's `finished`. Takes `result`, which may be NULL. */
    void (*answer)(void *arg, cJSON *result, const struct error *failure);
    void *arg;
};

void flusher_add_job(struct live *live, const struct job_type *type, void *arg,
                     const struct job_caller *caller);
