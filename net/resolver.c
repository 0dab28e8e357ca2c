/* A look-up's thread shares no memory with the loop: it sends its answer through a socket pair, and
 * ends. So the loop abandons a look-up by closing its end of the pair. (libuv's own look-ups share
 * two threads of a pool, and hold up the end of the loop and of the process.) */
#include "net/resolver.h"

#include <netdb.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <utlist.h>

#include "base/memory.h"

#define NAMES_MAX 128
/* An answer of this age starts a new look-up when it is asked for. */
#define FRESH_NANOS NANOS_PER_SECOND
/* How long after its start a look-up is waited for, if there is an earlier answer. */
#define REFRESH_NANOS (50 * NANOS_PER_MS)

struct name {
    struct resolver *resolver;
    struct address address;
    struct host_addresses answer;
    int64_t answered_at; /* 0 until the first look-up has ended */
    uv_poll_t *poll;     /* of `fd`, during a look-up */
    int fd;
    int64_t started_at;
    struct resolver_query *queries;
    struct name *next;
};

struct resolver_query {
    struct name *name;
    struct timer *timer; /* delivers the name's answer */
    resolver_done_fn *done;
    void *arg;
    struct resolver_query *prev, *next;
};

struct resolver {
    struct loop *loop;
    size_t references;  /* the owner's, and one for each query */
    struct name *names; /* oldest first */
    size_t name_count;
};

/* What a look-up's thread owns. */
struct lookup {
    struct address address;
    int fd;
};

static int64_t now_of(const struct resolver *resolver)
{
    return runtime_now(loop_runtime(resolver->loop));
}

static void set_failure(struct host_addresses *found, const char *cause)
{
    error_format(&found->failure, EHOSTUNREACH, "cannot look up the host: %s", cause);
}

/* Blocks, unless the address is numeric. */
static void look_up(const struct address *address, struct host_addresses *found)
{
    const struct addrinfo hints = {
        .ai_socktype = SOCK_STREAM,
        .ai_flags = AI_NUMERICSERV | (address_is_numeric(address) ? AI_NUMERICHOST : 0),
    };
    struct addrinfo *list = NULL;
    int status = getaddrinfo(address->host, address->port, &hints, &list);
    if (status != 0) {
        set_failure(found, gai_strerror(status));
        return;
    }
    for (const struct addrinfo *each = list; each != NULL && found->count < HOST_ADDRESSES_MAX;
         each = each->ai_next) {
        struct socket_address *kept = &found->addresses[found->count++];
        kept->size = each->ai_addrlen;
        memcpy(&kept->storage, each->ai_addr, each->ai_addrlen);
    }
    freeaddrinfo(list);
}

static void *run_lookup(void *arg)
{
    struct lookup *lookup = arg;
    struct host_addresses found = {0};
    look_up(&lookup->address, &found);
    send(lookup->fd, &found, sizeof found, MSG_NOSIGNAL);
    close(lookup->fd);
    free(lookup);
    return NULL;
}

static void end_lookup(struct name *name)
{
    if (name->poll != NULL) {
        loop_close_handle(name->poll, name->poll);
        close(name->fd);
        name->poll = NULL;
    }
}

static void take_answer(struct name *name, const struct host_addresses *found)
{
    if (found->count > 0 || name->answer.count == 0) {
        name->answer = *found;
    }
    name->answered_at = now_of(name->resolver);
    for (struct resolver_query *query = name->queries; query != NULL; query = query->next) {
        timer_start(query->timer, 0);
    }
}

static void on_readable(uv_poll_t *poll, int status, int events)
{
    (void)status;
    (void)events;
    struct name *name = poll->data;
    struct host_addresses found = {0};
    if (recv(name->fd, &found, sizeof found, 0) != sizeof found) {
        set_failure(&found, "the answer was lost");
    }
    end_lookup(name);
    take_answer(name, &found);
}

static int start_thread(struct name *name)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) != 0) {
        return error_nonzero(errno);
    }
    uv_poll_t *poll = NEW(uv_poll_t);
    int code = -uv_poll_init(loop_uv(name->resolver->loop), poll, ends[0]);
    if (code != 0) {
        free(poll);
        close(ends[0]);
        close(ends[1]);
        return code;
    }
    poll->data = name;
    name->poll = poll;
    name->fd = ends[0];
    name->started_at = now_of(name->resolver);
    uv_poll_start(poll, UV_READABLE, on_readable);

    struct lookup *lookup = NEW(struct lookup);
    *lookup = (struct lookup){name->address, ends[1]};
    pthread_t thread;
    loop_start_thread(&thread, "look-up", run_lookup, lookup);
    pthread_detach(thread);
    return 0;
}

/* Starts a look-up, unless one is under way or the answer is fresh. */
static void refresh(struct name *name)
{
    bool fresh = name->answered_at != 0 && now_of(name->resolver) - name->answered_at < FRESH_NANOS;
    if (fresh || name->poll != NULL) {
        return;
    }
    struct host_addresses found = {0};
    if (address_is_numeric(&name->address)) {
        look_up(&name->address, &found);
        take_answer(name, &found);
        return;
    }
    int code = start_thread(name);
    if (code != 0) {
        set_failure(&found, strerror(code));
        take_answer(name, &found);
    }
}

static void name_free(struct resolver *resolver, struct name *name)
{
    end_lookup(name);
    LL_DELETE(resolver->names, name);
    resolver->name_count--;
    free(name);
}

/* When the table is full, forgets the oldest name that no query waits for. */
static void make_room(struct resolver *resolver)
{
    struct name *idle = NULL;
    LL_SEARCH_SCALAR(resolver->names, idle, queries, NULL);
    if (resolver->name_count >= NAMES_MAX && idle != NULL) {
        name_free(resolver, idle);
    }
}

static struct name *find_or_add(struct resolver *resolver, const struct address *address)
{
    struct name *name = resolver->names;
    while (name != NULL && (strcmp(name->address.host, address->host) != 0 ||
                            strcmp(name->address.port, address->port) != 0)) {
        name = name->next;
    }
    if (name == NULL) {
        make_room(resolver);
        name = NEW(struct name);
        name->resolver = resolver;
        name->address = *address;
        LL_APPEND(resolver->names, name);
        resolver->name_count++;
    }
    return name;
}

struct resolver *resolver_new(struct loop *loop)
{
    struct resolver *resolver = NEW(struct resolver);
    resolver->loop = loop;
    resolver->references = 1;
    return resolver;
}

void resolver_free(struct resolver *resolver)
{
    if (--resolver->references > 0) {
        return;
    }
    while (resolver->names != NULL) {
        name_free(resolver, resolver->names);
    }
    free(resolver);
}

void resolver_prefetch(struct resolver *resolver, const struct address *address)
{
    if (!address_is_numeric(address)) {
        refresh(find_or_add(resolver, address));
    }
}

void resolver_cancel(struct resolver_query *query)
{
    struct name *name = query->name;
    DL_DELETE(name->queries, query);
    timer_free(query->timer);
    free(query);
    resolver_free(name->resolver);
}

static void deliver(void *arg)
{
    struct resolver_query ended = *(struct resolver_query *)arg;
    struct host_addresses found = ended.name->answer;
    resolver_cancel(arg);
    ended.done(ended.arg, &found);
}

struct resolver_query *resolver_query(struct resolver *resolver, const struct address *address,
                                      resolver_done_fn *done, void *arg)
{
    struct name *name = find_or_add(resolver, address);
    refresh(name);
    struct resolver_query *query = NEW(struct resolver_query);
    *query = (struct resolver_query){.name = name, .done = done, .arg = arg};
    query->timer = timer_new(loop_runtime(resolver->loop), deliver, query);
    DL_APPEND(name->queries, query);
    resolver->references++;
    if (name->answered_at != 0) {
        int64_t left = name->poll != NULL ? name->started_at + REFRESH_NANOS - now_of(resolver) : 0;
        timer_start(query->timer, (uint64_t)(MAX(left, 0) / NANOS_PER_MS));
    }
    return query;
}
