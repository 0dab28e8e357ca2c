#include "net/connector.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/memory.h"

/* How long a silent address may hold up the host's other addresses. */
#define ATTEMPT_MS 1000

struct connector {
    struct loop *loop;
    const struct connector_events *events;
    void *arg;
    struct timer *timer;          /* starts the next attempt */
    struct resolver_query *query; /* while under way */
    struct host_addresses host;
    size_t tried;    /* of the host's addresses */
    uv_poll_t *poll; /* of `fd`, during an attempt */
    int fd;
    struct error failure; /* of the last attempt */
};

/* Returns the attempt's socket, or -1. */
static int end_attempt(struct connector *connector)
{
    if (connector->poll == NULL) {
        return -1;
    }
    loop_close_handle(connector->poll, connector->poll);
    connector->poll = NULL;
    return connector->fd;
}

static void abandon_attempt(struct connector *connector)
{
    int fd = end_attempt(connector);
    if (fd >= 0) {
        close(fd);
    }
}

void connector_cancel(struct connector *connector)
{
    abandon_attempt(connector);
    if (connector->query != NULL) {
        resolver_cancel(connector->query);
    }
    timer_free(connector->timer);
    free(connector);
}

static void finish(struct connector *connector)
{
    struct connector ended = *connector;
    int fd = end_attempt(connector);
    connector_cancel(connector);
    ended.events->done(ended.arg, fd, fd < 0 ? &ended.failure : NULL);
}

static void attempt_failed(struct connector *connector, int code)
{
    error_format(&connector->failure, code, "%s; check that a node runs there", strerror(code));
    timer_start(connector->timer, 0);
}

/* Dialling a free local port can pick that very port as the source, and would then hold it against
 * the node that is about to start there. */
static bool reached_itself(int fd)
{
    if (strcmp(address_of_socket(fd).text, address_of_peer(fd).text) != 0) {
        return false;
    }
    const struct linger reset = {.l_onoff = 1};
    setsockopt(fd, SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
    return true;
}

static void on_writable(uv_poll_t *poll, int status, int events)
{
    (void)events;
    struct connector *connector = poll->data;
    int code = 0;
    socklen_t size = sizeof code;
    getsockopt(connector->fd, SOL_SOCKET, SO_ERROR, &code, &size);
    if (code == 0 && status == 0 && !reached_itself(connector->fd)) {
        finish(connector);
    } else {
        abandon_attempt(connector);
        attempt_failed(connector, code != 0 ? code : ECONNREFUSED);
    }
}

static int start_attempt(struct connector *connector, const struct socket_address *place)
{
    int fd = socket(place->storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0) {
        return error_nonzero(errno);
    }
    uv_poll_t *poll = NEW(uv_poll_t);
    int code = connect(fd, (const struct sockaddr *)&place->storage, place->size) == 0 ||
                       errno == EINPROGRESS
                   ? -uv_poll_init(loop_uv(connector->loop), poll, fd)
                   : error_nonzero(errno);
    if (code != 0) {
        free(poll);
        close(fd);
        return code;
    }
    poll->data = connector;
    connector->poll = poll;
    connector->fd = fd;
    uv_poll_start(poll, UV_WRITABLE, on_writable);
    return 0;
}

static void try_next_place(void *arg)
{
    struct connector *connector = arg;
    abandon_attempt(connector);
    if (connector->tried == connector->host.count) {
        finish(connector);
        return;
    }
    int code = start_attempt(connector, &connector->host.addresses[connector->tried++]);
    if (code != 0) {
        attempt_failed(connector, code);
    } else if (connector->tried < connector->host.count) {
        timer_start(connector->timer, ATTEMPT_MS);
    }
}

static void on_resolved(void *arg, const struct host_addresses *found)
{
    struct connector *connector = arg;
    connector->query = NULL;
    connector->host = *found;
    connector->failure = found->failure;
    connector->events->resolved(connector->arg);
    try_next_place(connector);
}

struct connector *connector_start(struct loop *loop, struct resolver *resolver, const char *text,
                                  const struct connector_events *events, void *arg)
{
    struct connector *connector = NEW(struct connector);
    connector->loop = loop;
    connector->events = events;
    connector->arg = arg;
    connector->timer = timer_new(loop_runtime(loop), try_next_place, connector);
    struct address address;
    if (address_parse(text, &address, &connector->failure) == 0) {
        connector->query = resolver_query(resolver, &address, on_resolved, connector);
    } else {
        timer_start(connector->timer, 0);
    }
    return connector;
}
