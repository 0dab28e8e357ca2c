/* The open volumes, which requests and tasks borrow from any thread.
 *
 * A volume that nobody has used for a while is closed. For a local store or a disk that is a matter
 * of a second, so that commands can use it beside the page. An unlocked volume stays open, because
 * the server does not keep passphrases. */
#pragma once

#include "web/places.h"

struct pool;
struct pooled;

/* One request's or task's use of an open volume. A struct of zeros is an empty loan. */
struct loan {
    struct varve *handle;
    struct pooled *volume;
    unsigned losses; /* the volume's count when the loan began */
};

/* Makes a pool. `places` must outlive it. */
struct pool *pool_new(const struct places *places);
/* Closes all volumes. Every loan must have been returned. */
void pool_free(struct pool *pool);

/* Opens the volume unless it is open. `passphrase` may be NULL. */
int pool_borrow(struct pool *pool, const char *id, const char *passphrase, struct loan *loan,
                struct error *err);
/* Borrows a volume for reading the past, which needs no quorum. */
int pool_borrow_past(struct pool *pool, const char *id, struct loan *loan, struct error *err);
/* Borrows the volume only if it is open already, and returns whether it was. */
bool pool_borrow_open(struct pool *pool, const char *id, struct loan *loan);
/* Gives the volume back, and empties the loan. Accepts an empty loan. */
void loan_return(struct loan *loan);
/* Closes the volume, which also locks it. Fails with EBUSY if it stays in use. */
int pool_close(struct pool *pool, const char *id, struct error *err);

/* Commits, and gives the time of the newest commit. All loans share one session, which reports a
 * lost change only once, so nothing else may make the handle commit: pass views, not
 * VARVE_PRESENT, to the calls of libvarve that would. */
int loan_present(const struct loan *loan, int64_t *commit, struct error *err);
/* Works like loan_present() for a caller that has made changes. Fails if any change to the volume
 * was lost since the loan began. */
int loan_commit(const struct loan *loan, int64_t *commit, struct error *err);
/* Finds the newest commit. Polling this does not keep a local store or a disk open. */
int pool_peek(struct pool *pool, const char *id, int64_t *commit, struct error *err);
