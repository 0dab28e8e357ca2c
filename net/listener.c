#include "net/listener.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <utlist.h>

#include "base/log.h"
#include "base/memory.h"
#include "net/tls_link.h"

#define ACCEPTS_PER_TURN 16
#define ADMIN_RESERVE 16
#define PAUSE_MS 100
#define WARNING_INTERVAL (5 * NANOS_PER_SECOND)

/* Lives as long as its link. */
struct visitor {
    struct tls_gate gate;
    struct listener *listener; /* used only until the link opens */
    struct link *link;
    struct group *group; /* NULL for a node */
    struct visitor *prev, *next;
};

struct group {
    struct visitor *visitors; /* oldest first */
    size_t count;
};

struct listener {
    struct tls_origin origin;
    struct listener_settings settings;
    int fd;
    uv_poll_t poll;
    struct timer *pause;
    struct group strangers, clients;
    uint64_t refused;
    int64_t next_warning;
};

struct listener_settings listener_default_settings(void)
{
    return (struct listener_settings){
        .max_strangers = 256, .opening_ms = 20000, .max_clients = 1024};
}

static void move_to(struct visitor *visitor, struct group *group)
{
    if (visitor->group != NULL) {
        DL_DELETE(visitor->group->visitors, visitor);
        visitor->group->count--;
    }
    visitor->group = group;
    if (group != NULL) {
        DL_APPEND(group->visitors, visitor);
        group->count++;
    }
}

/* Anyone can cause these, so they must not be able to fill the log. */
static void warn(struct listener *listener, const char *what, const char *why)
{
    int64_t now = runtime_now(loop_runtime(listener->origin.loop));
    bool due = now >= listener->next_warning;
    listener->next_warning = due ? now + WARNING_INTERVAL : listener->next_warning;
    log_write(due ? LOG_LEVEL_WARNING : LOG_LEVEL_DEBUG, "%s: %s", what, why);
}

static enum verdict judge(struct tls_gate *gate, const struct credential *peer)
{
    const struct listener *listener = ((struct visitor *)gate)->listener;
    const struct listener_settings *settings = &listener->settings;
    if (peer->role == ROLE_NODE) {
        return VERDICT_ACCEPTED;
    }
    if (settings->admits != NULL && !settings->admits(settings->arg, peer)) {
        return VERDICT_REVOKED;
    }
    size_t limit = settings->max_clients + (peer->role == ROLE_ADMIN ? ADMIN_RESERVE : 0);
    return listener->clients.count < limit ? VERDICT_ACCEPTED : VERDICT_FULL;
}

static void on_released(struct tls_gate *gate)
{
    move_to((struct visitor *)gate, NULL);
    free(gate);
}

static void on_opened(void *arg)
{
    struct visitor *visitor = arg;
    struct listener *listener = visitor->listener;
    move_to(visitor, visitor->link->peer.role == ROLE_NODE ? NULL : &listener->clients);
    listener->settings.accept(listener->settings.arg, visitor->link);
}

static void on_closed(void *arg, const struct error *why)
{
    struct visitor *visitor = arg;
    visitor->listener->refused++;
    /* Diallers hang up whenever another node has answered first, and so do port checks. */
    if (why->code != ECONNRESET) {
        warn(visitor->listener, "refused a connection", why->message);
    }
    link_close(visitor->link);
}

static void welcome(struct listener *listener, int fd)
{
    static const struct link_events events = {.opened = on_opened, .closed = on_closed};
    if (listener->strangers.count >= listener->settings.max_strangers) {
        const struct error crowded = {EUSERS, "too many connections have shown no key"};
        on_closed(listener->strangers.visitors, &crowded);
    }
    struct visitor *visitor = NEW(struct visitor);
    visitor->gate = (struct tls_gate){judge, on_released};
    visitor->listener = listener;
    visitor->link = tls_link_accept(&listener->origin, fd, &visitor->gate, &events, visitor);
    move_to(visitor, &listener->strangers);
}

static void on_connection(uv_poll_t *poll, int status, int events)
{
    (void)events;
    struct listener *listener = poll->data;
    int code = -status;
    for (int i = 0; i < ACCEPTS_PER_TURN && code == 0; i++) {
        int fd = accept4(listener->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd >= 0) {
            welcome(listener, fd);
        } else if (errno != ECONNABORTED) {
            code = errno;
        }
    }
    /* Out of descriptors, most likely. The port stays readable, so polling on would spin. */
    if (code != 0 && code != EAGAIN) {
        warn(listener, "cannot accept connections", strerror(code));
        uv_poll_stop(poll);
        timer_start(listener->pause, PAUSE_MS);
    }
}

static void resume(void *arg)
{
    struct listener *listener = arg;
    uv_poll_start(&listener->poll, UV_READABLE, on_connection);
}

int listener_new(struct loop *loop, const char *address, const struct key *cluster_key,
                 const struct listener_settings *settings, struct listener **out, struct error *err)
{
    struct listener *listener = NEW(struct listener);
    listener->settings = *settings;
    int code = tls_origin_init(&listener->origin, loop, cluster_key, settings->opening_ms, err);
    code = code != 0 ? code : address_listen(address, &listener->fd, err);
    if (code != 0) {
        goto free_listener;
    }
    code = -uv_poll_init(loop_uv(loop), &listener->poll, listener->fd);
    if (code != 0) {
        error_format(err, code, "cannot listen on %s: %s", address, strerror(code));
        goto close_socket;
    }
    listener->poll.data = listener;
    listener->pause = timer_new(loop_runtime(loop), resume, listener);
    resume(listener);
    *out = listener;
    return 0;

close_socket:
    close(listener->fd);
free_listener:
    tls_origin_free(&listener->origin);
    free(listener);
    return code;
}

void listener_free(struct listener *listener)
{
    while (listener->strangers.visitors != NULL) {
        link_close(listener->strangers.visitors->link);
    }
    while (listener->clients.visitors != NULL) {
        move_to(listener->clients.visitors, NULL);
    }
    timer_free(listener->pause);
    tls_origin_free(&listener->origin);
    loop_close_handle(&listener->poll, listener);
    close(listener->fd);
}

struct address_text listener_address(const struct listener *listener)
{
    return address_of_socket(listener->fd);
}

uint64_t listener_refused(const struct listener *listener)
{
    return listener->refused;
}
