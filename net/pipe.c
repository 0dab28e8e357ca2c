#include "net/pipe.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

#include "base/memory.h"

struct frame {
    struct blob *blob;
    struct frame *prev, *next;
};

struct end {
    struct link link;
    struct pipe *pipe;
    struct end *other;
    struct frame *sent; /* and not yet delivered */
    size_t queued;
    bool released; /* by link_close(), or never handed out */
    bool told;     /* that the other end has gone */
};

struct pipe {
    struct end dialled, accepted;
    struct timer *timer;
    link_accept_fn *accept; /* NULL once called */
    void *accept_arg;
    bool delivering;
};

static void drop_frames(struct frame *frames)
{
    struct frame *frame, *next;
    DL_FOREACH_SAFE(frames, frame, next) {
        blob_unref(frame->blob);
        free(frame);
    }
}

static void free_if_unused(struct pipe *pipe)
{
    if (!pipe->delivering && pipe->dialled.released &&
        (pipe->accepted.released || pipe->accept != NULL)) {
        drop_frames(pipe->dialled.sent);
        drop_frames(pipe->accepted.sent);
        timer_free(pipe->timer);
        free(pipe);
    }
}

static void deliver_from(struct end *from)
{
    struct end *to = from->other;
    struct frame *frames = from->sent;
    from->sent = NULL;
    from->queued = 0;
    for (struct frame *frame = frames; frame != NULL && !to->released; frame = frame->next) {
        to->link.events->received(to->link.arg, frame->blob);
    }
    if (frames != NULL && from->sent == NULL && !from->released && !from->told &&
        from->link.events->drained != NULL) {
        from->link.events->drained(from->link.arg);
    }
    drop_frames(frames);
    if (from->released && from->sent == NULL && !to->released && !to->told) {
        struct error why = {ECONNRESET, "the other end closed the link"};
        to->told = true;
        to->link.events->closed(to->link.arg, &why);
    }
}

static void deliver(void *arg)
{
    struct pipe *pipe = arg;
    struct link *dialled = &pipe->dialled.link;
    pipe->delivering = true;
    if (pipe->accept != NULL) {
        link_accept_fn *accept = pipe->accept;
        pipe->accept = NULL;
        accept(pipe->accept_arg, &pipe->accepted.link);
        if (!pipe->dialled.released && dialled->events->opened != NULL) {
            dialled->events->opened(dialled->arg);
        }
    }
    deliver_from(&pipe->dialled);
    deliver_from(&pipe->accepted);
    pipe->delivering = false;
    free_if_unused(pipe);
}

static void pipe_send(struct link *link, const struct slice *parts, size_t count)
{
    struct end *end = (struct end *)link;
    if (end->other->released) {
        return;
    }
    size_t size = 0;
    for (size_t i = 0; i < count; i++) {
        size += parts[i].size;
    }
    assert(size > 0 && size <= LINK_FRAME_MAX);
    struct frame *frame = NEW(struct frame);
    frame->blob = blob_new(size);
    for (size_t i = 0, at = 0; i < count; at += parts[i++].size) {
        if (parts[i].size > 0) {
            memcpy(frame->blob->data + at, parts[i].data, parts[i].size);
        }
    }
    DL_APPEND(end->sent, frame);
    end->queued += size;
    timer_start(end->pipe->timer, 0);
}

static size_t pipe_queued(const struct link *link)
{
    return ((const struct end *)link)->queued;
}

static void pipe_close(struct link *link)
{
    struct end *end = (struct end *)link;
    end->released = true;
    timer_start(end->pipe->timer, 0);
    free_if_unused(end->pipe);
}

static const struct link_ops pipe_ops = {pipe_send, pipe_queued, pipe_close};

struct link *pipe_open(struct runtime *runtime, const struct credential *credential,
                       const struct link_events *events, void *arg, link_accept_fn *accept,
                       void *accept_arg)
{
    struct pipe *pipe = NEW(struct pipe);
    pipe->dialled = (struct end){
        .link = {.ops = &pipe_ops, .events = events, .arg = arg, .channel = CHANNEL_CLIENT},
        .pipe = pipe,
        .other = &pipe->accepted,
    };
    pipe->accepted = (struct end){
        .link = {.ops = &pipe_ops, .channel = CHANNEL_CLIENT, .peer = *credential},
        .pipe = pipe,
        .other = &pipe->dialled,
    };
    pipe->accept = accept;
    pipe->accept_arg = accept_arg;
    pipe->timer = timer_new(runtime, deliver, pipe);
    timer_start(pipe->timer, 0);
    return &pipe->dialled.link;
}
