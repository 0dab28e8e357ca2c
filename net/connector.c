#include "net/connector.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/memory.h"
#include "net/address.h"

/* How long a silent address may hold up the host's other addresses. */
#define ATTEMPT_MS 1000

struct connector {
    struct loop *loop;
    connector_done_fn *done;
    void *arg;
    struct timer *timer;      /* starts the next attempt */
    uv_getaddrinfo_t *lookup; /* while under way; it outlives a cancelled connector */
    struct addrinfo *places;
    const struct addrinfo *next_place;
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
    if (connector->lookup != NULL) {
        connector->lookup->data = NULL;
        uv_cancel((uv_req_t *)connector->lookup);
    }
    uv_freeaddrinfo(connector->places);
    timer_free(connector->timer);
    free(connector);
}

static void finish(struct connector *connector)
{
    struct connector ended = *connector;
    int fd = end_attempt(connector);
    connector_cancel(connector);
    ended.done(ended.arg, fd, fd < 0 ? &ended.failure : NULL);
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

static int start_attempt(struct connector *connector, const struct addrinfo *place)
{
    int fd = socket(place->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0) {
        return error_nonzero(errno);
    }
    uv_poll_t *poll = NEW(uv_poll_t);
    int code = connect(fd, place->ai_addr, place->ai_addrlen) == 0 || errno == EINPROGRESS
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
    const struct addrinfo *place = connector->next_place;
    abandon_attempt(connector);
    if (place == NULL) {
        finish(connector);
        return;
    }
    connector->next_place = place->ai_next;
    int code = start_attempt(connector, place);
    if (code != 0) {
        attempt_failed(connector, code);
    } else if (place->ai_next != NULL) {
        timer_start(connector->timer, ATTEMPT_MS);
    }
}

static void take_places(struct connector *connector, int status, struct addrinfo *places)
{
    if (status != 0) {
        error_format(&connector->failure, EHOSTUNREACH, "cannot look up the host: %s",
                     uv_strerror(status));
    }
    connector->lookup = NULL;
    connector->next_place = connector->places = places;
    timer_start(connector->timer, 0);
}

static void on_looked_up(uv_getaddrinfo_t *lookup, int status, struct addrinfo *places)
{
    if (lookup->data != NULL) {
        take_places(lookup->data, status, places);
    } else {
        uv_freeaddrinfo(places);
    }
    free(lookup);
}

/* Numbers need no resolver, and so no thread. */
static void look_up(struct connector *connector, const struct address *address)
{
    bool numeric = address_is_numeric(address);
    const struct addrinfo hints = {
        .ai_socktype = SOCK_STREAM,
        .ai_flags = AI_NUMERICSERV | (numeric ? AI_NUMERICHOST : 0),
    };
    uv_getaddrinfo_t *lookup = NEW(uv_getaddrinfo_t);
    lookup->data = connector;
    connector->lookup = lookup;
    int status = uv_getaddrinfo(loop_uv(connector->loop), lookup, numeric ? NULL : on_looked_up,
                                address->host, address->port, &hints);
    if (numeric || status != 0) {
        on_looked_up(lookup, status, lookup->addrinfo);
    }
}

struct connector *connector_start(struct loop *loop, const char *text, connector_done_fn *done,
                                  void *arg)
{
    struct connector *connector = NEW(struct connector);
    connector->loop = loop;
    connector->done = done;
    connector->arg = arg;
    connector->timer = timer_new(loop_runtime(loop), try_next_place, connector);
    struct address address;
    if (address_parse(text, &address, &connector->failure) == 0) {
        look_up(connector, &address);
    } else {
        timer_start(connector->timer, 0);
    }
    return connector;
}
