/* A client's link to the engine, and its requests.
 *
 * Requests start in the order in which they came, and one that must wait holds up those behind it.
 * One that has started and will take a while (a bulk read, a sync, a lock, a command) is set aside,
 * and answered whenever it is done. */
#pragma once

#include "fs/format/volume.h"
#include "net/protocol.h"
#include "node/engine/state/engine_state.h"

struct request {
    struct connection *connection; /* NULL once that has closed */
    struct blob *frame;
    struct message message;

    int64_t confirmation;   /* see engine_env_ops.confirm; 0 if it needs none */
    uint64_t commit_number; /* a commit that it waits for, or has waited for; or 0 */
    uint64_t awaited;       /* of a sync: the change that must be committed */
    bool made_room;         /* it has waited for a commit to free space */
    bool repaired;   /* it has waited for the environment to repair damage, and waits no more */
    uint8_t repairs; /* that have succeeded for it */
    bool lock_taken; /* only the attributes are left to fetch */
    bool cancelled;  /* it must not wait for a lock */
    bool is_aside;
    /* Someone outside the connection will come back to it, so closing must not free it. */
    bool in_use;

    struct request *prev; /* in the connection's `queue` or `aside` */
    struct request *next;
    struct request **waiters; /* the list of lock waiters that it is in, or NULL */
    struct request *waiter_prev;
    struct request *waiter_next;
};

/* How far a session's changes have got. Every message to its client reports this. */
struct commit_progress {
    uint64_t committed; /* the last change that is durable */
    bool known;         /* a durable record of the session exists */
};

/* What a connection tells the layer that serves it. */
struct connection_events {
    /* A message has arrived. A failure refuses the client. */
    int (*received)(struct connection *connection, struct blob *frame, struct error *err);
    /* Bytes have moved since the last message: a long one is on its way, in either direction. */
    void (*transferring)(struct connection *connection);
    /* The request is first in its queue. Returns whether it has left the queue. */
    bool (*serve)(struct request *request);
    /* Its requests are gone, and it is about to be freed. */
    void (*closing)(struct connection *connection);
};

struct connection {
    struct engine *engine;
    const struct connection_events *events;
    struct link *link;
    int64_t heard_at;

    int64_t confirmation; /* asked for when it was first told who leads; see engine_env_ops */

    /* From HELLO. */
    bool greeted;
    bool in_session; /* it came for the leader */
    bool watching;
    struct volume_settings settings;
    struct volume *volume;                  /* NULL if it named none */
    struct server_session *session;         /* if it is in a session with a volume */
    const struct commit_progress *progress; /* that session's, or NULL */
    bool ready;                             /* its replays are done */
    uint64_t told;                          /* the last `committed` that it was sent */

    struct request *queue;
    struct request *aside;
    size_t request_count;
    size_t request_bytes;
    size_t reading_bytes; /* that workers are fetching for it */
    bool is_waiting;

    struct connection *prev;
    struct connection *next;
    struct connection *waiting_prev;
    struct connection *waiting_next;
};

/* Takes the link, and adds the connection to the engine's list. */
struct connection *connection_new(struct engine *engine, struct link *link,
                                  const struct connection_events *events);
/* Queues a request, and serves it at once if nothing is ahead of it. */
int connection_enqueue(struct connection *connection, struct blob *frame,
                       const struct message *message, struct error *err);
/* Fills in `committed` and MESSAGE_KNOWN. */
void connection_send(struct connection *connection, struct message *message);
/* Sends the notices, and `committed` if it has moved. */
void connection_notify(struct connection *connection, struct slice notices);
/* Answers the syncs that have been set aside with the error. */
void connection_fail_syncs(struct connection *connection, const struct error *why);
/* Leaves it for connections_resume(). */
void connection_wait(struct connection *connection);
/* Says why, and closes. */
void connection_refuse(struct connection *connection, const struct error *why);
/* Not allowed while one of its requests is being served. */
void connection_close(struct connection *connection);

/* Gives the waiting connections another turn. */
void connections_resume(struct engine *engine);
void connections_tick(struct engine *engine, int64_t now);
/* Sends away all that came for the leader. */
void connections_dismiss(struct engine *engine);

/* Answers the request, if its client is still there, and frees it. `outcome` may be NULL. */
void request_answer(struct request *request, const struct op_result *result,
                    const struct outcome *outcome);
/* The same, with a code and, if `err` has that code, its message. `err` may be NULL. */
void request_end(struct request *request, int code, const struct error *err);
/* Frees it with no answer. */
void request_free(struct request *request);
/* Lets the requests behind it go on. */
void request_set_aside(struct request *request);
/* Puts one that was set aside at the front of its queue. */
void request_take_up(struct request *request);
/* Sets it aside, at the end of a list of lock waiters. Freeing it takes it off the list. */
void request_join_waiters(struct request *request, struct request **waiters);
void request_leave_waiters(struct request *request);
/* Takes the outcome of a repair. Mending one object can uncover the next, so after a success the
 * request may wait for another. */
void request_note_repair(struct request *request, const struct error *failure);
