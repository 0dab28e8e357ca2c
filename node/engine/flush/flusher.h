/* The flusher decides when a live volume commits its changes, and when it runs a step of a job.
 * Either is a flush (node/engine/flush/flush.h), and one runs at a time.
 *
 * Commits are numbered in the order in which they start. Whoever needs the changes so far to be
 * durable calls flusher_request(), and waits until flusher_committed() holds for its number. */
#pragma once

#include "node/engine/state/engine_state.h"

/* A commit number that is committed from the start. */
#define COMMIT_NUMBER_DONE 1

struct flusher;

/* What the flusher asks of the live volume that owns it. */
struct flusher_events {
    /* The memory that changes take which no commit has frozen yet. */
    size_t (*active_bytes)(struct flusher *flusher);
    /* Commits all changes so far, and ends with flusher_end_commit(), perhaps before it returns. */
    void (*start_commit)(struct flusher *flusher);
    /* Starts a flush for the next step of some job, and returns true, if one may run. */
    bool (*start_step)(struct flusher *flusher);
    /* The log has failed, so the outcome of the flush is unknown. */
    void (*log_failed)(struct flusher *flusher, const struct error *why);
};

/* Only node/engine/flush/ touches the fields. */
struct flusher {
    struct engine *engine;
    const struct flusher_events *events;
    struct worker *worker; /* made when first needed */
    struct timer *timer;   /* starts the next flush */
    struct flush *flush;   /* under way, or NULL */
    bool stopped;
    bool job_goes_next; /* commits and steps take turns when both are waiting */

    uint64_t started;  /* the number of the last commit that has started */
    uint64_t finished; /* `started`, or one less while that commit is under way */
    uint64_t wanted;
    int64_t due_at; /* when the oldest uncommitted change must start its commit, or 0 */
};

void flusher_init(struct flusher *flusher, struct engine *engine,
                  const struct flusher_events *events);
/* Abandons the flush under way, and starts no other. */
void flusher_stop(struct flusher *flusher);
/* Stops it, and waits for its worker, which may be running a job's step. */
void flusher_close(struct flusher *flusher);

/* Something has changed: commits it within the flush interval, or now if memory is short. */
void flusher_note_change(struct flusher *flusher);
/* Starts a commit of all changes so far as soon as it can, and returns the commit's number. */
uint64_t flusher_request(struct flusher *flusher);
/* Looks again for something to do. */
void flusher_wake(struct flusher *flusher);
/* The commit that started last is durable, or had nothing to store. */
void flusher_end_commit(struct flusher *flusher);

bool flusher_committed(const struct flusher *flusher, uint64_t commit_number);
bool flusher_is_stopped(const struct flusher *flusher);
/* Whether a flush is under way. */
bool flusher_is_busy(const struct flusher *flusher);
/* Whether the flush under way is a job's step. */
bool flusher_in_step(const struct flusher *flusher);
/* How much of the flush under way is in the store. */
size_t flusher_applied_bytes(const struct flusher *flusher);
