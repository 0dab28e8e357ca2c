/* The open volumes, which requests and tasks borrow from any thread.
 *
 * A volume that nobody has used for a while is closed. For a local store or a disk that is a matter
 * of a second, so that commands can use it beside the page. An unlocked volume stays open, because
 * the server does not keep passphrases. */
#pragma once

#include "web/places.h"

struct pool;
struct pooled;

/* One use of a volume. All zeros is no loan. */
struct loan {
    struct varve *handle;
    struct pooled *volume;
    unsigned losses; /* the volume's count when the loan began */
};

/* `places` outlives it. */
struct pool *pool_new(const struct places *places);
/* Every loan has been returned. */
void pool_free(struct pool *pool);

/* Opens the volume unless it is open. `passphrase` may be NULL. */
int pool_borrow(struct pool *pool, const char *id, const char *passphrase, struct loan *loan,
                struct error *err);
/* For reading the past, which needs no quorum. */
int pool_borrow_past(struct pool *pool, const char *id, struct loan *loan, struct error *err);
/* Returns false, and opens nothing, unless the volume is open. */
bool pool_borrow_open(struct pool *pool, const char *id, struct loan *loan);
/* Accepts an empty loan, and leaves one. */
void loan_return(struct loan *loan);
/* Closes the volume, which also locks it. Fails with EBUSY if it stays in use. */
int pool_close(struct pool *pool, const char *id, struct error *err);

/* Commits, and gives the time of the newest commit. All loans share one session, which reports a
 * lost change only once, so nothing else may make the handle commit: pass views, not
 * VARVE_PRESENT, to the calls of libvarve that would. */
int loan_present(const struct loan *loan, int64_t *commit, struct error *err);
/* The same after changes: fails if any change to the volume was lost since the loan began. */
int loan_commit(const struct loan *loan, int64_t *commit, struct error *err);
/* The newest commit. Polling this does not keep a local store or a disk open. */
int pool_peek(struct pool *pool, const char *id, int64_t *commit, struct error *err);
