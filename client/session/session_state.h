/* The inside of a session (client/session/session.h), shared by its parts:
 *
 *   session               the calls, writing behind, closing
 *   session_pending       a request's life: its queues, its end, and giving up on it
 *   session_leader        the link to the leader: sending, answers, and replay after a failover
 *   session_history_link  the link for the past, to the node that was named
 *   session_files         holds, locks and errors, by inode */
#pragma once

#include "base/counter_map.h"
#include "client/session/leader_finder.h"
#include "client/session/session.h"
#include "net/protocol.h"
#include "node/engine/sessions/locks.h"

/* Where a request is; each has its list. */
enum stage {
    STAGE_UNSENT,         /* waiting to go to the leader */
    STAGE_SENT,           /* and to be answered */
    STAGE_RETAINED,       /* a change that is answered, and not yet committed */
    STAGE_HISTORY_UNSENT, /* the same two for the past */
    STAGE_HISTORY_SENT,
    STAGE_FLUSHING,      /* session_flush() */
    STAGE_AWAITING_ROOM, /* session_await_room() */
    STAGE_COUNT,
};

struct session_request {
    uint64_t id; /* in the order of submission */
    enum stage stage;
    struct op op; /* points into `bytes` and `bulk` */
    struct buffer bulk;
    size_t size;           /* the memory that it takes */
    session_done_fn *done; /* NULL once it has been called, or if nobody waits */
    void *arg;
    int64_t submitted_at;
    int64_t interrupted_at;    /* or 0 */
    struct error *redirection; /* why the named node passed it on, or NULL */

    /* Of a change. */
    bool is_change;
    bool behind;       /* a write whose caller has gone on */
    uint64_t sequence; /* 0 until it is first sent */
    bool has_outcome;  /* it has succeeded, so sending it again is a replay */
    struct outcome outcome;
    uint64_t result_ino;

    struct session_request *prev;
    struct session_request *next;
    /* In `unanswered`, or both NULL. */
    struct session_request *change_prev;
    struct session_request *change_next;
    UT_hash_handle hh; /* in `sent`, in the two stages so named */
    uint8_t bytes[];
};

/* One link, and how it is doing. */
struct session_route {
    struct link *link;
    bool welcomed;
    int64_t heard_at;
    int64_t pinged_at;
    size_t sent_count; /* requests that are not answered yet */
    size_t sent_bytes;
};

/* A release that waits until the changes before it are answered: were the leader to free an
 * unlinked file first, they could not be sent again. */
struct release {
    uint64_t id;
    uint64_t ino;
    struct release *prev;
    struct release *next;
};

struct session {
    struct runtime *runtime;
    struct network *network;
    char *volume;
    uint64_t timeout_ms;
    bool awaits_nodes;
    const struct error *store_failure;
    bool has_key;
    uint8_t key[VOLUME_KEY_SIZE];
    struct buffer uuid;
    struct leader_finder *finder;
    struct timer *tick;
    int64_t ticked_at;  /* 0 until the ticks start */
    struct timer *soon; /* ends the requests that need no answer */
    struct session_traffic traffic;
    session_notice_fn *notify;
    void *notify_arg;

    uint64_t next_id;
    struct session_request *stages[STAGE_COUNT];
    struct session_request *sent;       /* by id */
    struct session_request *unanswered; /* the changes that the present leader has not answered */
    size_t change_bytes;                /* of all changes, retained ones too */
    struct session_request *gathering;  /* the write that may still grow; in no stage */
    struct timer *gather_timer;

    struct session_route leader;
    uint64_t id;
    uint64_t attempt;
    uint64_t term;
    uint64_t next_sequence;
    uint64_t leader_has; /* the last change that the leader had at WELCOME */
    size_t sent_changes;
    bool leader_drops_privileges;
    bool wants_leader;
    bool ready;             /* READY has been sent on this link */
    bool known;             /* a leader has said that it has a record of the session */
    bool was_welcomed;      /* ever */
    int64_t leader_seen_at; /* the last sign of a working leader */
    int64_t paused_nanos;   /* since then, in which this process did not run */
    int64_t linked_at;      /* when the link to the leader was taken */
    int64_t blocked_nanos;  /* spent on links that, one after another, fell silent at once */
    int64_t stalled_since;  /* when leaders began to say that commits have stalled; or 0 */
    int64_t stall_told_at;  /* when one last said so */
    bool stall_is_current;  /* the last message from a leader said so */

    struct session_route history_route;
    size_t history_link_index;
    size_t history_link_failures; /* in a row */

    struct file_state *files;
    struct counter_map holds;
    struct counter_map pins;
    struct locks locks;
    struct release *releases;
    struct error loss; /* the first change that was lost; its code is 0 if none was */
    bool loss_unreported;

    void (*closed)(void *arg, const struct error *failure);
    void *closed_arg;
    struct error close_failure;
    int64_t bye_ends_at; /* not 0 once everything is committed and BYE is on its way */
};

/* session.c */
void session_send(struct session *session, struct session_route *route,
                  const struct message *message);
/* Fills in all that does not depend on the route. */
struct message session_hello(const struct session *session);
/* Remembers which volume it is, so that another of the same name is refused. */
void session_note_welcome(struct session *session, const struct message *welcome);
void session_start_ticking(struct session *session);
/* Ends the flushes and the waits for room that can end. */
void session_settle_waiters(struct session *session);
void session_finish_closing(struct session *session);

/* session_pending.c */
struct session_request *pending_new(struct session *session, const struct op *op,
                                    session_done_fn *done, void *arg);
/* Gives a new request its first stage. */
void pending_enter(struct session *session, struct session_request *request, enum stage stage);
void pending_move(struct session *session, struct session_request *request, enum stage stage);
struct session_request *pending_find_sent(struct session *session, uint64_t id, enum stage stage);
/* Calls `done` if it is still due. */
void pending_report(struct session_request *request, const struct op_result *result);
/* Frees it, and then calls `done` if it is still due. */
void pending_finish(struct session *session, struct session_request *request,
                    const struct op_result *result);
void pending_fail(struct session *session, struct session_request *request,
                  const struct error *why);
/* Fails every request in the stage, counting changes that had been answered as lost. */
void pending_fail_all(struct session *session, enum stage stage, const struct error *why);
/* Gives up on the requests that have been interrupted, or have waited too long for a leader. */
void pending_expire(struct session *session, int64_t now);
/* Puts the changes to be replayed first, and the rest in the order of their submission. */
void pending_reorder_unsent(struct session *session);

/* session_leader.c */
extern const struct leader_finder_events leader_events_of_finder;
/* Sends what may be sent, and looks for a leader if there is none. */
void leader_pump(struct session *session);
/* Fails the changes that are next to be sent and that counted on a lost lock. */
void leader_fail_fenced(struct session *session);
void leader_tick(struct session *session, int64_t now);
/* Closes the link; what was sent will be sent again. */
void leader_drop(struct session *session);

/* session_history_link.c */
void history_link_pump(struct session *session);
void history_link_tick(struct session *session, int64_t now);
void history_link_drop(struct session *session);

/* session_files.c */
/* Keeps track of what a successful answer has held, locked or pinned. */
void files_note_answer(struct session *session, const struct session_request *request,
                       const struct op_result *result);
/* A change that its caller was told of, or went on from, has not happened. */
void files_note_failure(struct session *session, const struct session_request *request,
                        const struct error *why);
void files_lose_locks(struct session *session, uint64_t ino);
/* Whether changes to the inode are refused, because its locks were lost. */
bool files_is_fenced(const struct session *session, uint64_t ino);
/* What session_flush() gives. */
struct op_result files_take_result(struct session *session, uint64_t ino);
/* The first error that no flush has reported, or 0. */
int files_unreported_error(const struct session *session);
/* Applies the releases that may go, and sends them if there is a leader. */
void files_send_releases(struct session *session);
void files_clear(struct session *session);
