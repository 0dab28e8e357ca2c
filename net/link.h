/* Links: authenticated, ordered, two-way streams of frames. There are three kinds: TLS, a pipe
 * within one process, and the simulator's.
 *
 * Everything happens on the loop's thread, and no event is delivered inside a call made here. */
#pragma once

#include "base/bytes.h"
#include "base/error.h"
#include "base/runtime.h"
#include "net/credential.h"

#define LINK_FRAME_MAX ((size_t)8 << 20)

/* What a link is for. A node has one port for all three; the last two need ROLE_NODE. */
enum channel {
    CHANNEL_CLIENT = 1,
    CHANNEL_RAFT = 2,
    CHANNEL_PEER = 3, /* catch-up and repair */
};

struct link_events {
    /* Optional. A link that we dialled has been accepted. */
    void (*opened)(void *arg);
    /* The frame is borrowed: take a reference to keep it. */
    void (*received)(void *arg, struct blob *frame);
    /* Optional. link_queued() has fallen to 0 after a link_send() left it above 0. */
    void (*drained)(void *arg);
    /* The last event. The owner must still call link_close(), here or later. The code is
     * ERROR_WRONG_KEY if the other end refused our key. */
    void (*closed)(void *arg, const struct error *why);
};

/* An implementation embeds this as its first member. */
struct link {
    const struct link_ops *ops;
    /* The owner's; it may change them at any time. */
    const struct link_events *events;
    void *arg;
    enum channel channel;
    struct credential peer; /* of an accepted link */

    /* Signs of life, for the owner to read: on a slow link one frame can take minutes. The times
     * are those of runtime_now(), or 0 for never. */
    bool resolving;       /* the host's name is being looked up, so no answer is due yet */
    int64_t received_at;  /* when bytes last arrived, also of a handshake or of part of a frame */
    int64_t delivered_at; /* when the other host last took part of a backlog of ours */
};

struct link_ops {
    void (*send)(struct link *link, const struct slice *parts, size_t count);
    size_t (*queued)(const struct link *link);
    void (*close)(struct link *link);
};

/* Sends the parts as one frame of 1 to LINK_FRAME_MAX bytes, copying them. Allowed before the
 * link has opened, and ignored after it has closed. Frames sent in one turn of the loop leave
 * together. The queue has no limit of its own: the owner watches link_queued(). */
static inline void link_send(struct link *link, const struct slice *parts, size_t count)
{
    link->ops->send(link, parts, count);
}

/* Bytes that the network has not taken yet. */
static inline size_t link_queued(const struct link *link)
{
    return link->ops->queued(link);
}

/* When bytes last moved, in either direction. */
static inline int64_t link_active_at(const struct link *link)
{
    return link->received_at > link->delivered_at ? link->received_at : link->delivered_at;
}

/* For how long no byte has moved: 0 during a look-up, and very long if none ever has. */
static inline uint64_t link_silent_ms(const struct link *link, int64_t now)
{
    int64_t active_at = link->resolving ? now : link_active_at(link);
    return active_at != 0 ? (uint64_t)((now - active_at) / NANOS_PER_MS) : UINT64_MAX;
}

/* Frees the link; no event follows. What was sent still goes out if the network takes it at
 * once. Allowed inside any event. */
static inline void link_close(struct link *link)
{
    link->ops->close(link);
}

/* Takes ownership of an authenticated link, and sets its events or closes it. */
typedef void link_accept_fn(void *arg, struct link *link);

/* A way to reach nodes, with one key. */
struct network {
    /* Never fails at once: a failure is the `closed` event, after a failed look-up of the host
     * or a few seconds of silence at most. */
    struct link *(*dial)(struct network *network, const char *address, enum channel channel,
                         const struct link_events *events, void *arg);
    /* Optional. Does ahead of time what could delay a later dial of the address. */
    void (*prepare)(struct network *network, const char *address);
};
