/* net/link.h in the fake world. A link has two ends. Each end holds the packets on their way to
 * it, and one event that delivers the first of them. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

#include "base/memory.h"
#include "tests/support/fake_internal.h"

#define SOCKET_BUFFER (256 * KIB)
#define RETRANSMIT_NANOS (20 * NANOS_PER_MS)
/* How often a frame that is on its way shows that. */
#define TRICKLE_NANOS (50 * NANOS_PER_MS)
#define DIAL_TIMEOUT_NANOS (2 * NANOS_PER_SECOND)
#define LINK_TIMEOUT_NANOS (10 * NANOS_PER_SECOND)

enum packet_kind {
    PACKET_DIAL,
    PACKET_ACCEPT,
    PACKET_FRAME,
    PACKET_CLOSE,
};

struct packet {
    enum packet_kind kind;
    struct blob *frame;
    int64_t departure; /* when its first byte sets out */
    int64_t arrival;   /* when its last byte is there */
    int code;          /* of a PACKET_CLOSE */
    struct packet *prev, *next;
};

struct fake_link {
    struct link link;
    struct fake_process *process;
    struct fake_process *remote; /* NULL once no cut can hold its packets back */
    struct fake_link *other;     /* NULL once that end is gone */
    bool owned;                  /* the process has it, and will call link_close() */
    bool dead;                   /* its process crashed, or it has had its last event */
    struct packet *packets;
    size_t incoming_bytes;
    int64_t busy_until; /* when the last byte on its way to this end sets out */
    struct fake_event deliver;
    struct fake_event drained;
    struct fake_link *prev, *next;
};

struct fake_dialler {
    struct network network;
    struct fake_process *process;
    struct credential credential;
    struct fake_dialler *next;
};

static struct fake_route *find_route(const struct fake_process *from, const struct fake_process *to)
{
    struct fake_route *route = from != NULL ? from->routes : NULL;
    while (route != NULL && route->to != to) {
        route = route->next;
    }
    return route;
}

/* `from` may be NULL. */
static struct fake_path path_between(const struct fake_process *from, const struct fake_process *to)
{
    const struct fake_route *route = find_route(from, to);
    return route != NULL ? route->path : (struct fake_path){0};
}

static void schedule_delivery(struct fake_link *end)
{
    if (end->packets != NULL && end->deliver.queue == NULL) {
        int64_t delay = end->packets->arrival - end->process->world->now;
        fake_event_schedule(&end->deliver, MIN(delay, TRICKLE_NANOS));
    }
}

/* The packet sets out after those before it, and takes `duration` to do so. */
static struct packet *push(struct fake_link *end, enum packet_kind kind, int64_t duration)
{
    struct fake_world *world = end->process->world;
    struct packet *packet = NEW(struct packet);
    packet->kind = kind;
    packet->departure = MAX(world->now, end->busy_until);
    end->busy_until = packet->departure + duration;
    packet->arrival = end->busy_until + path_between(end->remote, end->process).latency_nanos +
                      fake_draw_delay(world, world->delays.network_nanos);
    DL_APPEND(end->packets, packet);
    schedule_delivery(end);
    return packet;
}

static void drop_packets(struct fake_link *end)
{
    while (end->packets != NULL) {
        struct packet *packet = end->packets;
        DL_DELETE(end->packets, packet);
        blob_unref(packet->frame);
        free(packet);
    }
    end->incoming_bytes = 0;
    end->busy_until = 0;
    fake_event_cancel(&end->deliver);
}

/* Parts the two ends, and tells the other one after what was already sent to it. */
static void hang_up(struct fake_link *end, int code, int64_t delay)
{
    if (end->other != NULL) {
        push(end->other, PACKET_CLOSE, delay)->code = code;
        end->other->other = NULL;
        end->other = NULL;
    }
}

static void free_end(struct fake_link *end)
{
    drop_packets(end);
    fake_event_cancel(&end->drained);
    DL_DELETE(end->process->world->links, end);
    free(end);
}

/* Closes both ends, whatever is cut. */
static void break_link(struct fake_link *end, int code)
{
    struct fake_link *ends[] = {end, end->other};
    for (size_t i = 0; i < COUNT_OF(ends) && ends[i] != NULL; i++) {
        drop_packets(ends[i]);
        ends[i]->other = NULL;
        ends[i]->remote = NULL;
        push(ends[i], PACKET_CLOSE, 0)->code = code;
    }
}

static void accept_dial(struct fake_link *end)
{
    if (end->process->accept == NULL) {
        hang_up(end, ECONNREFUSED, 0);
        free_end(end);
        return;
    }
    if (end->other != NULL) {
        push(end->other, PACKET_ACCEPT, 0);
    }
    end->owned = true;
    end->process->accept(end->process->accept_arg, &end->link);
}

static void receive_frame(struct fake_link *end, struct blob *frame)
{
    bool was_full = end->incoming_bytes > SOCKET_BUFFER;
    end->incoming_bytes -= frame->size;
    if (was_full && end->incoming_bytes <= SOCKET_BUFFER && end->other != NULL) {
        fake_event_schedule(&end->other->drained, 0);
    }
    end->link.events->received(end->link.arg, frame);
    blob_unref(frame);
}

static void receive_close(struct fake_link *end, int code)
{
    if (!end->owned) {
        free_end(end);
        return;
    }
    struct error why;
    error_format(&why, code, "%s", strerror(code));
    end->dead = true;
    drop_packets(end);
    end->link.events->closed(end->link.arg, &why);
}

/* True if the first packet cannot pass now. */
static bool held_back(struct fake_link *end)
{
    const struct packet *packet = end->packets;
    bool opening = packet->kind == PACKET_DIAL;
    struct fake_path path = path_between(end->remote, end->process);
    bool too_large = path.largest_frame != 0 && blob_slice(packet->frame).size > path.largest_frame;
    /* A handshake needs both directions. */
    if (!path.cut && !too_large && !(opening && path_between(end->process, end->remote).cut)) {
        return false;
    }
    int64_t waited = end->process->world->now - packet->arrival;
    if (waited >= (opening ? DIAL_TIMEOUT_NANOS : LINK_TIMEOUT_NANOS)) {
        break_link(end, ETIMEDOUT);
    } else {
        fake_event_schedule(&end->deliver, RETRANSMIT_NANOS);
    }
    return true;
}

/* Tells both ends that some of the first packet has come through, if it has. */
static void show_life(struct fake_link *end)
{
    const struct packet *packet = end->packets;
    int64_t latency = path_between(end->remote, end->process).latency_nanos;
    if (packet->kind == PACKET_CLOSE || end->process->world->now < packet->departure + latency) {
        return;
    }
    end->link.received_at = runtime_now(&end->process->runtime);
    if (end->other != NULL && end->busy_until > end->process->world->now) {
        end->other->link.delivered_at = runtime_now(&end->other->process->runtime);
    }
}

static void deliver(void *arg)
{
    struct fake_link *end = arg;
    if (held_back(end)) {
        return;
    }
    show_life(end);
    struct packet *first = end->packets;
    if (first->arrival > end->process->world->now) {
        schedule_delivery(end);
        return;
    }
    struct packet packet = *first;
    DL_DELETE(end->packets, first);
    free(first);
    schedule_delivery(end);

    if (packet.kind == PACKET_DIAL) {
        accept_dial(end);
    } else if (packet.kind == PACKET_FRAME) {
        receive_frame(end, packet.frame);
    } else if (packet.kind == PACKET_CLOSE) {
        receive_close(end, packet.code);
    } else if (end->link.events->opened != NULL) {
        end->link.events->opened(end->link.arg);
    }
}

static void fake_send(struct link *link, const struct slice *parts, size_t count)
{
    struct fake_link *end = CONTAINER_OF(link, struct fake_link, link);
    if (end->other == NULL) {
        return;
    }
    struct buffer frame = {0};
    for (size_t i = 0; i < count; i++) {
        buffer_append(&frame, parts[i].data, parts[i].size);
    }
    assert(frame.size > 0 && frame.size <= LINK_FRAME_MAX);
    end->other->incoming_bytes += frame.size;
    uint64_t rate = path_between(end->process, end->other->process).bytes_per_second;
    int64_t duration = rate != 0 ? (int64_t)(frame.size * NANOS_PER_SECOND / rate) : 0;
    push(end->other, PACKET_FRAME, duration)->frame = blob_take(&frame);
}

static size_t fake_queued(const struct link *link)
{
    const struct fake_link *other = CONTAINER_OF(link, struct fake_link, link)->other;
    return other != NULL ? MAX(other->incoming_bytes, SOCKET_BUFFER) - SOCKET_BUFFER : 0;
}

static void report_drained(void *arg)
{
    struct fake_link *end = arg;
    if (!end->dead && fake_queued(&end->link) == 0 && end->link.events->drained != NULL) {
        end->link.events->drained(end->link.arg);
    }
}

static void fake_close(struct link *link)
{
    struct fake_link *end = CONTAINER_OF(link, struct fake_link, link);
    hang_up(end, ECONNRESET, 0);
    free_end(end);
}

static const struct link_ops fake_link_ops = {fake_send, fake_queued, fake_close};

static struct fake_link *end_new(struct fake_process *process, enum channel channel)
{
    struct fake_link *end = NEW(struct fake_link);
    end->link = (struct link){.ops = &fake_link_ops, .channel = channel};
    end->process = process;
    end->deliver = (struct fake_event){.process = process, .run = deliver, .arg = end};
    end->drained = (struct fake_event){.process = process, .run = report_drained, .arg = end};
    DL_APPEND(process->world->links, end);
    return end;
}

static struct fake_process *find_listener(struct fake_world *world, const char *address)
{
    struct fake_process *process = NULL;
    LL_FOREACH(world->processes, process) {
        if (process->accept != NULL && strcmp(process->address, address) == 0) {
            break;
        }
    }
    return process;
}

static struct link *fake_dial(struct network *network, const char *address, enum channel channel,
                              const struct link_events *events, void *arg)
{
    struct fake_dialler *dialler = CONTAINER_OF(network, struct fake_dialler, network);
    struct fake_link *near = end_new(dialler->process, channel);
    near->link.events = events;
    near->link.arg = arg;
    near->owned = true;

    struct fake_process *listener = find_listener(dialler->process->world, address);
    if (listener == NULL || dialler->process->crashed) {
        push(near, PACKET_CLOSE, 0)->code = ECONNREFUSED;
    } else if (channel != CHANNEL_CLIENT && dialler->credential.role != ROLE_NODE) {
        push(near, PACKET_CLOSE, 0)->code = ERROR_WRONG_KEY;
    } else {
        struct fake_link *far = end_new(listener, channel);
        far->link.peer = dialler->credential;
        far->remote = near->process;
        far->other = near;
        near->remote = listener;
        near->other = far;
        push(far, PACKET_DIAL, 0);
    }
    return &near->link;
}

struct network *fake_network(struct fake_process *process, const struct credential *credential)
{
    struct fake_dialler *dialler = NEW(struct fake_dialler);
    dialler->network.dial = fake_dial;
    dialler->process = process;
    dialler->credential = *credential;
    LL_PREPEND(process->world->diallers, dialler);
    return &dialler->network;
}

void fake_listen(struct fake_process *process, const char *address, link_accept_fn *accept,
                 void *arg)
{
    free(process->address);
    process->address = memory_string(address);
    process->accept = accept;
    process->accept_arg = arg;
}

struct fake_path *fake_path(struct fake_process *from, struct fake_process *to)
{
    struct fake_route *route = find_route(from, to);
    if (route == NULL) {
        route = NEW(struct fake_route);
        route->to = to;
        LL_PREPEND(from->routes, route);
    }
    return &route->path;
}

void fake_cut(struct fake_process *from, struct fake_process *to, bool cut)
{
    fake_path(from, to)->cut = cut;
}

void fake_isolate(struct fake_process *process, bool cut)
{
    struct fake_process *other = NULL;
    LL_FOREACH(process->world->processes, other) {
        if (other != process) {
            fake_cut(process, other, cut);
            fake_cut(other, process, cut);
        }
    }
}

void fake_reset(struct fake_process *a, struct fake_process *b)
{
    struct fake_link *end = NULL;
    DL_FOREACH(a->world->links, end) {
        if (end->process == a && end->remote == b && end->other != NULL) {
            break_link(end, ECONNRESET);
        }
    }
}

void fake_network_crash(struct fake_process *process, enum fake_crash kind)
{
    process->accept = NULL;
    struct fake_link *end = NULL;
    struct fake_link *next = NULL;
    DL_FOREACH_SAFE(process->world->links, end, next) {
        if (end->process != process) {
            continue;
        }
        if (kind == FAKE_KILL) {
            hang_up(end, ECONNRESET, 0);
        } else {
            hang_up(end, ETIMEDOUT, DIAL_TIMEOUT_NANOS);
        }
        end->dead = true;
        drop_packets(end);
        if (!end->owned) {
            free_end(end);
        }
    }
}

void fake_network_free(struct fake_world *world)
{
    struct fake_link *end = NULL;
    struct fake_link *next = NULL;
    DL_FOREACH_SAFE(world->links, end, next) {
        assert(!end->owned);
        free_end(end);
    }
    while (world->diallers != NULL) {
        struct fake_dialler *dialler = world->diallers;
        world->diallers = dialler->next;
        free(dialler);
    }
}
