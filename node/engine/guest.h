/* Guests: clients' sessions, as the leader of a volume keeps them.
 *
 * A guest must be registered (have its ledger committed as ATTENDANCE_HERE) before it changes,
 * holds or locks anything, so that the next leader waits for it. A guest that falls silent first
 * becomes absent, then expires, and a day later is forgotten. Until then it can come back, fenced
 * from what others have changed or locked since. */
#pragma once

#include "base/tally.h"
#include "net/protocol.h"
#include "node/engine/ledger.h"

struct live;
struct connection;

struct guest {
    uint64_t id;
    struct live *live;
    struct connection *connection; /* or NULL */
    uint64_t attempt;
    int64_t heard_at;

    struct ledger ledger;
    uint64_t last_success; /* the last change that needs a commit */
    uint64_t frozen;       /* the last change in the commit under way */
    uint64_t committed;
    bool dirty;            /* the ledger needs storing */
    bool recorded;         /* the store has a ledger, or is about to */
    bool known;            /* the store has had one since before the commit under way */
    uint64_t registration; /* the flusher's ticket that registers it, or 0 */
    bool leaving;          /* the next commit deletes the ledger */

    bool awaited;         /* the grace period lasts until it has replayed */
    bool busy;            /* a command with OP_ONCE is running */
    uint64_t yield_until; /* a ticket that others wait for; its changes wait too */
    int64_t defers_until; /* see collector_defer() */

    bool claims_known; /* else it may hold any inode */
    struct tally holds;
    struct tally pins;
    /* It will ask again for the answers to the changes after this one. Any of them may have made a
     * file and held it, which the client could not claim, not knowing its number. */
    uint64_t answered;
    /* While it is away: the strongest mode in which others have locked each inode. */
    struct tally locked_since;
    bool fenced; /* `locked_since` is not complete */

    UT_hash_handle hh;
};

/* Reads the ledgers. With `survivors` false their clients are known to be gone. */
int guests_load(struct live *live, bool survivors, struct error *err);
void guests_free(struct live *live);
/* NULL if there is none. */
struct guest *guest_find(struct live *live, uint64_t id);

/* Binds the session that `hello` names to the connection, takes its claims, and sends WELCOME. */
int guest_arrive(struct live *live, struct connection *connection, const struct message *hello,
                 struct error *err);
/* It has replayed all that it had. */
void guest_ready(struct guest *guest);
/* Its connection has closed. May free it. */
void guest_detach(struct guest *guest);
/* Ends the session, and returns the ticket of the commit that says so. */
uint64_t guest_leave(struct guest *guest);

/* Whether it is registered; if not, starts the commit that will. */
bool guest_register(struct guest *guest);
/* Notes the answer to a change. */
void guest_record(struct guest *guest, const struct receipt *receipt);

/* Moves silent guests on. */
void guests_tick(struct live *live, int64_t now);
/* Those that are still away become absent. */
void guests_end_grace(struct live *live);
bool guests_awaited(const struct live *live);
bool guests_dirty(const struct live *live);

/* Tells the guests that are away of a lock that another has taken. */
void guests_note_lock(struct live *live, const struct op_lock *lock);
/* Whether a late guest's replay must leave the inode alone. */
bool guest_is_fenced(const struct guest *guest, uint64_t ino);

/* Whether some guest holds the inode, or may. */
bool guests_hold(const struct live *live, uint64_t ino);

/* Packs the dirty ledgers for a commit. */
void guests_freeze(struct live *live, struct packer *packer);
/* That commit is durable. */
void guests_settle(struct live *live);
