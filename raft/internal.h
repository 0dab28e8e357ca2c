/* What the files behind raft/consensus.h share.
 *
 * Every event (a frame, a tick, a finished write) changes the core and the memory log, and ends in
 * consensus_settle(), which does whatever has become possible and tells the owner. */
#pragma once

#include "raft/core.h"
#include "raft/journal.h"

#define CALLERS_MAX (4 * MEMBERS_MAX)

/* Entries have a link of their own, so that a backlog of them delays no vote and no lease. */
enum peer_link_kind {
    PEER_LINK_CONTROL,
    PEER_LINK_BULK,
    PEER_LINK_KINDS,
};

/* A link that this node dials. */
struct peer_link {
    struct peer *peer;
    struct link *link; /* NULL between attempts */
    bool open;
    int64_t active_at; /* when it last opened, closed or brought a frame */
};

/* A leader's stream of entries to one member. */
struct replication {
    uint64_t term;
    uint64_t start;   /* c-raft's guess at where the logs match; 0 while there is none */
    bool confirmed;   /* the member agrees */
    uint64_t sent;    /* the last index */
    uint64_t matched; /* the highest index acknowledged in this term */
    uint64_t commit;  /* as last sent */
    int64_t sent_at;
};

/* What stall.c knows of the way to a member, over the link for entries. */
struct bulk_watch {
    int64_t carried_at;    /* when bytes last moved to the member */
    int64_t progressed_at; /* when it last received, acknowledged or applied entries */
    int64_t asked_at;      /* when the latest padded probe was due */
    bool awaited;          /* the answer to that */
    bool sent;             /* on the present link */
    bool blocked;
};

/* Another member. */
struct peer {
    struct consensus *consensus;
    struct member member;
    struct peer_link links[PEER_LINK_KINDS];
    int64_t probed_at;
    struct rpc report; /* the latest, if `reported_at` is not 0 */
    int64_t reported_at;
    enum presence logged_presence;
    bool knows_wall;
    int64_t wall_offset; /* from our monotonic clock */
    uint64_t promised_term;
    int64_t promised_until;
    int64_t promised_stamp; /* of the probe that the promise answered */
    struct replication replication;
    struct bulk_watch watch;
    struct peer *next;
};

/* A link that another node dialled. */
struct caller {
    struct consensus *consensus;
    struct link *link; /* NULL if the slot is free */
    uint64_t serial;
    int64_t active_at; /* when it opened, or last brought a whole frame */
    uint64_t node;     /* the sender of that frame, or 0 */
};

/* Where the answer to a request goes. */
struct origin {
    uint64_t serial; /* of the caller; 0 for none */
    struct party party;
};

/* A message that waits until the state that it speaks of is on disk. */
struct held {
    struct rpc message;
    struct origin origin; /* of the request, if it is an answer */
    uint64_t version;
    struct held *prev, *next;
};

/* All zeros unless c-raft leads. */
struct leadership {
    uint64_t term;
    uint64_t barrier;
    uint64_t barrier_version;
    /* This node won in spite of trouble, as no other could. It commits its log without serving,
     * until the trouble ends or another voter can take over. */
    bool caretaker;
    uint64_t committed;    /* at the last tick */
    int64_t progressed_at; /* when commits last progressed, or none was due */
    int64_t promised_at;   /* when a majority's promises last held */
    bool stalled;
    bool resigned;
    uint64_t successor; /* until it has been told to take over */
    int64_t deadline;   /* of the hand-over */
};

struct consensus {
    struct consensus_context context;
    struct consensus_settings settings;
    struct memory_log log;
    struct journal *journal;
    struct core *core;
    struct timer *tick_timer;
    struct timer *settle_timer;
    struct timer *notice_timer;
    bool notice_due;
    int64_t started_at;
    uint64_t committed;
    struct consensus_progress progress;

    struct peer *peers;
    struct caller callers[CALLERS_MAX];
    uint64_t last_serial;
    int64_t complained_at;

    /* Stamps of probes, which rise from each round to the next. */
    int64_t last_stamp;
    int64_t wanted_stamp;  /* the owner waits for promises that answer this or a later one */
    int64_t confirm_stamp; /* of the last round that was sent for the owner */

    int64_t led_at; /* when this node last led, or else started */
    /* Why it last failed as a leader where others might not, and for how long it leaves it to them.
     */
    const char *abstention;
    int64_t abstain_until;

    /* Following. */
    uint64_t leader;
    int64_t leader_until;
    uint64_t leader_commit; /* the commit index in the last APPEND */
    int64_t promised_until;
    uint64_t take_over_term; /* in which a leader told this node to take over */
    uint64_t claimed_by;     /* the cluster that last probed this node while it was blank */
    struct origin answering;
    uint64_t matched; /* by the request being answered */
    struct held *held;
    size_t held_count;
    struct blob *offer; /* the frame of a snapshot that waits for the store */
    struct origin offer_origin;
    uint64_t shed_version; /* of the memory log, when an offer last made it drop a stale tail */
    uint64_t offer_index;
    uint64_t offer_term;   /* of the leader that made it */
    struct member offerer; /* the sender of the latest offer, as its snapshot names it; or zeros */

    struct leadership leadership;
};

static inline int64_t consensus_now(const struct consensus *self)
{
    return runtime_now(self->context.runtime);
}

static inline int64_t election_nanos(const struct consensus *self)
{
    return (int64_t)self->settings.election_timeout_ms * NANOS_PER_MS;
}

static inline bool guarded(const struct consensus *self, enum guard guard)
{
    return (self->settings.disabled_guards & guard) == 0;
}

/* consensus.c */

void consensus_settle(struct consensus *self);
/* For changes made inside a call from the owner. */
void consensus_settle_soon(struct consensus *self);
/* Why this node cannot keep a log, or NULL. */
const char *consensus_log_trouble(const struct consensus *self);
/* That, or any other reason why this node must not serve as the leader; or NULL. */
const char *consensus_trouble(const struct consensus *self);

/* peers.c: links */

/* Keeps a peer for each other member of the configuration. */
void peers_update(struct consensus *self);
/* Dials, and gives up on silent links. */
void peers_tick(struct consensus *self);
void peers_free(struct consensus *self);
struct peer *peers_find(const struct consensus *self, uint64_t id);
/* Whether a long message from the node `id` is partly here, and more of it came just now. */
bool peers_receiving(const struct consensus *self, uint64_t id);
/* These fill in the cluster and the parties. A message is lost if its link is down. */
void peer_send(struct peer *peer, enum peer_link_kind kind, struct rpc *message);
void peers_answer(struct consensus *self, struct origin origin, struct rpc *message);

/* health.c: probes and reports */

/* Probes the peers that are due, or all. */
void health_probe(struct consensus *self, bool all);
/* Probes all peers if consensus_confirm() waits for that, one round at a time. */
void health_confirm(struct consensus *self);
void health_answer_probe(struct consensus *self, const struct rpc *probe, struct origin origin);
void health_take_report(struct peer *peer, const struct rpc *report);
enum presence health_presence(const struct peer *peer);
/* Logs the members that have come or gone. */
void health_log_changes(struct consensus *self);

/* stall.c: the progress of commits */

void stall_tick(struct consensus *self);
/* Takes a report that is about to replace the peer's last. */
void stall_take_report(struct peer *peer, const struct rpc *report);
/* The peer has acknowledged more entries. */
void stall_take_acknowledgement(struct peer *peer);
void stall_take_padded_answer(struct peer *peer);
/* Why this leader should make way for the other voters, who are a majority without it; or NULL. */
const char *stall_reason_to_abstain(const struct consensus *self);
/* Whether a majority say that their large messages do not reach this node. Its commits may then
 * progress, but it probably gets no client's writes either. */
bool stall_is_deaf(const struct consensus *self);

/* follow.c: requests from others, and the answers to them */

void follow_receive(struct consensus *self, struct blob *frame, struct rpc request,
                    struct origin origin);
/* Takes a VOTE, a VOTE_RESULT or an APPEND_RESULT from the core. */
void follow_hold(struct consensus *self, struct rpc *message);
/* Promises a leader not to vote, if this node follows it; returns for how many milliseconds. */
uint64_t follow_promise(struct consensus *self, const struct rpc *probe);
/* Names the node that clients should try, for one election timeout. */
void follow_note_leader(struct consensus *self, uint64_t id);
bool follow_may_stand(const struct consensus *self);
/* Installs the snapshot on offer if the store is ready for it. */
void follow_take_offer(struct consensus *self);
/* Sends the held messages that may go. */
void follow_release(struct consensus *self);
void follow_free(struct consensus *self);

/* lead.c: a term of office */

/* Notices elections won and lost, and moves a hand-over on. */
void lead_update(struct consensus *self);
/* Whether this node leads, and may send entries and count commits. */
bool lead_is_active(const struct consensus *self);
/* Whether a majority's promises to this leader hold at this instant. */
bool lead_has_promises(const struct consensus *self);
/* Whether it leads as far as the owner is concerned. */
bool lead_is_serving(const struct consensus *self);

/* replication.c: sending entries */

/* Takes an APPEND or a SNAPSHOT from the core. */
void replication_direct(struct peer *peer, const struct rpc *message);
void replication_take_answer(struct peer *peer, const struct rpc *appended);
/* The member may have missed something: waits for c-raft to say where to go on. */
void replication_reset(struct replication *replication);
/* Sends what the windows allow, and heartbeats. With `notify`, also any news of commits. Returns
 * whether some member has not had that news. */
bool replication_pump(struct consensus *self, bool notify);

/* membership.c */

/* Founds the cluster if it is time, and on a leader takes in the members that have turned up. */
void membership_update(struct consensus *self);
