/* Each link carries one request at a time, which a worker answers from the store. A link that is
 * being copied through holds back compaction, so it is closed when it idles or grows old; a
 * catch-up that is still alive then dials again and goes on. Only fetching ages a link: what was
 * fetched is kept, whereas a comparison of keys starts over. */
#include "node/replica/peer.h"

#include <stdlib.h>
#include <utlist.h>

#include "base/memory.h"
#include "store/copy/copy_message.h"

#define IDLE_LIMIT_MS 60000
#define AGE_LIMIT (3600 * NANOS_PER_SECOND)
#define VISITORS_MAX 12

struct visitor {
    struct peer_server *server;
    struct link *link; /* NULL once it has closed */
    struct timer *idle;
    int64_t age;
    int64_t asked_at; /* the time of the last request */
    bool listing;     /* that request was for keys */
    struct copy_source *source;
    struct blob *request; /* while the worker has it */
    struct buffer reply;
    struct visitor *prev, *next;
};

struct peer_server {
    struct peer_context context;
    struct worker *worker;
    struct visitor *visitors; /* with open links */
    size_t visitor_count;
};

struct peer_server *peer_server_new(const struct peer_context *context)
{
    struct peer_server *server = NEW(struct peer_server);
    server->context = *context;
    server->worker = worker_new(context->runtime, "peer");
    return server;
}

static void release_source(void *arg)
{
    copy_source_free(((struct visitor *)arg)->source);
}

static void free_visitor(void *arg)
{
    free(arg);
}

/* The worker keeps order, so the visitor outlives any answer that is under way. */
static void dismiss(struct visitor *visitor)
{
    struct peer_server *server = visitor->server;
    link_close(visitor->link);
    visitor->link = NULL;
    timer_free(visitor->idle);
    DL_DELETE(server->visitors, visitor);
    server->visitor_count--;
    worker_submit(server->worker, release_source, free_visitor, visitor);
}

static void on_idle(void *arg)
{
    struct visitor *visitor = arg;
    uint64_t silent_ms =
        link_silent_ms(visitor->link, runtime_now(visitor->server->context.runtime));
    if (silent_ms < IDLE_LIMIT_MS) {
        timer_start(visitor->idle, IDLE_LIMIT_MS - silent_ms);
    } else {
        dismiss(visitor);
    }
}

void peer_server_free(struct peer_server *server)
{
    while (server->visitors != NULL) {
        dismiss(server->visitors);
    }
    worker_free(server->worker);
    free(server);
}

static void answer(void *arg)
{
    struct visitor *visitor = arg;
    copy_source_answer(visitor->source, blob_slice(visitor->request), &visitor->reply);
}

static void send_answer(void *arg)
{
    struct visitor *visitor = arg;
    if (visitor->link != NULL) {
        struct slice reply = buffer_slice(&visitor->reply);
        link_send(visitor->link, &reply, 1);
        timer_start(visitor->idle, IDLE_LIMIT_MS);
    }
    buffer_free(&visitor->reply);
    blob_unref(visitor->request);
    visitor->request = NULL;
}

static void grow_older(struct visitor *visitor, struct slice request)
{
    int64_t now = runtime_now(visitor->server->context.runtime);
    visitor->age += visitor->listing ? 0 : now - visitor->asked_at;
    visitor->asked_at = now;
    enum copy_request type = 0;
    struct cursor body;
    struct error err;
    visitor->listing = copy_open_request(request, &type, &body, &err) == 0 &&
                       (type == COPY_LIST_LOG || type == COPY_LIST_KEYS);
}

static void on_received(void *arg, struct blob *frame)
{
    struct visitor *visitor = arg;
    struct peer_server *server = visitor->server;
    bool out_of_turn = visitor->request != NULL || link_queued(visitor->link) > LINK_FRAME_MAX;
    grow_older(visitor, blob_slice(frame));
    if (out_of_turn || visitor->age > AGE_LIMIT) {
        dismiss(visitor);
        return;
    }
    visitor->request = blob_ref(frame);
    timer_stop(visitor->idle);
    worker_submit(server->worker, answer, send_answer, visitor);
}

static void on_closed(void *arg, const struct error *why)
{
    (void)why;
    dismiss(arg);
}

void peer_server_accept(struct peer_server *server, struct link *link)
{
    static const struct link_events events = {.received = on_received, .closed = on_closed};
    if (server->visitor_count == VISITORS_MAX) {
        link_close(link);
        return;
    }
    struct visitor *visitor = NEW(struct visitor);
    visitor->server = server;
    visitor->link = link;
    visitor->idle = timer_new(server->context.runtime, on_idle, visitor);
    visitor->asked_at = runtime_now(server->context.runtime);
    visitor->source = copy_source_new(server->context.store);
    link->events = &events;
    link->arg = visitor;
    timer_start(visitor->idle, IDLE_LIMIT_MS);
    DL_APPEND(server->visitors, visitor);
    server->visitor_count++;
}
