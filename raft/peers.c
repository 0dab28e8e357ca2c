/* The links of a node: two that it dials to each other member, and those that others dial to it. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

#include "base/log.h"
#include "base/memory.h"
#include "raft/internal.h"

#define REDIALS_PER_ELECTION 4
#define SILENT_ELECTIONS 5
#define SMALL_QUEUE_MAX MIB
#define COMPLAINT_INTERVAL (10 * NANOS_PER_SECOND)

/* A node that cannot be talked to is tried many times a second. */
static void complain(struct consensus *self, const char *who, const struct error *why)
{
    int64_t now = consensus_now(self);
    if (self->complained_at == 0 || now - self->complained_at >= COMPLAINT_INTERVAL) {
        log_warning("cannot work with %s: %s", who, why->message);
        self->complained_at = now;
    }
}

static void hang_up(struct line *line)
{
    struct peer *peer = line->peer;
    if (line->link != NULL) {
        link_close(line->link);
    }
    *line = (struct line){.peer = peer, .active_at = consensus_now(peer->consensus)};
    if (line == &peer->lines[LINE_BULK]) {
        feed_reset(&peer->feed);
    } else {
        peer->reported_at = 0;
    }
}

static void on_line_opened(void *arg)
{
    struct line *line = arg;
    line->open = true;
    line->active_at = consensus_now(line->peer->consensus);
    line->peer->probed_at = 0;
    health_probe(line->peer->consensus, false);
}

/* Only the node that the roster names, with the disk that it names, has a say. */
static void take_answer(struct peer *peer, const struct rpc *answer)
{
    struct consensus *self = peer->consensus;
    if (answer->type == RPC_REPORT) {
        health_take_report(peer, answer);
        return;
    }
    if (answer->cluster != self->logbook.state.cluster || answer->from.id != peer->member.id ||
        answer->from.disk != peer->member.disk) {
        return;
    }
    if (answer->type == RPC_APPENDED) {
        feed_take_answer(peer, answer);
    }
    if (answer->type == RPC_APPENDED || answer->type == RPC_VOTED) {
        core_receive(self->core, answer);
    }
}

static void on_line_received(void *arg, struct blob *frame)
{
    struct line *line = arg;
    struct consensus *self = line->peer->consensus;
    struct rpc answer;
    struct error err;
    if (rpc_decode(frame, &answer, &err) != 0) {
        complain(self, line->peer->member.address, &err);
        hang_up(line);
        return;
    }
    line->active_at = consensus_now(self);
    take_answer(line->peer, &answer);
    rpc_free(&answer);
    consensus_settle(self);
}

static void on_line_drained(void *arg)
{
    consensus_settle(((struct line *)arg)->peer->consensus);
}

static void on_line_closed(void *arg, const struct error *why)
{
    struct line *line = arg;
    if (why->code == ERROR_WRONG_KEY) {
        complain(line->peer->consensus, line->peer->member.address, why);
    }
    hang_up(line);
}

static const struct link_events line_events = {on_line_opened, on_line_received, on_line_drained,
                                               on_line_closed};

static void dial(struct line *line)
{
    struct network *network = line->peer->consensus->context.network;
    line->link =
        network->dial(network, line->peer->member.address, CHANNEL_RAFT, &line_events, line);
}

static void peer_add(struct consensus *self, const struct member *member)
{
    struct peer *peer = NEW(struct peer);
    peer->consensus = self;
    peer->member = *member;
    for (size_t i = 0; i < LINE_KINDS; i++) {
        peer->lines[i].peer = peer;
        dial(&peer->lines[i]);
    }
    LL_APPEND(self->peers, peer);
}

static void peer_free(struct peer *peer)
{
    for (size_t i = 0; i < LINE_KINDS; i++) {
        hang_up(&peer->lines[i]);
    }
    free(peer);
}

static void peer_update(struct peer *peer, const struct member *member)
{
    if (member->disk != peer->member.disk) {
        peer->feed = (struct feed){0};
        peer->promised_term = 0;
    }
    peer->member = *member;
}

void peers_update(struct consensus *self)
{
    const struct roster *roster = consensus_roster(self);
    for (struct peer **at = &self->peers; *at != NULL;) {
        struct peer *peer = *at;
        const struct member *member = roster_find(roster, peer->member.id);
        if (member != NULL && strcmp(member->address, peer->member.address) == 0) {
            peer_update(peer, member);
            at = &peer->next;
        } else {
            *at = peer->next;
            peer_free(peer);
        }
    }
    for (size_t i = 0; i < roster->count; i++) {
        const struct member *member = &roster->members[i];
        if (member->id != self->settings.id && peers_find(self, member->id) == NULL) {
            peer_add(self, member);
        }
    }
}

void peers_tick(struct consensus *self)
{
    int64_t now = consensus_now(self);
    for (struct peer *peer = self->peers; peer != NULL; peer = peer->next) {
        /* After a partition a new connection is quicker than TCP's next retransmission. */
        struct line *control = &peer->lines[LINE_CONTROL];
        bool silent =
            control->open && now - control->active_at > SILENT_ELECTIONS * election_nanos(self);
        for (size_t i = 0; i < LINE_KINDS; i++) {
            struct line *line = &peer->lines[i];
            if (silent) {
                hang_up(line);
            } else if (line->link == NULL &&
                       now - line->active_at >= election_nanos(self) / REDIALS_PER_ELECTION) {
                dial(line);
            }
        }
    }
}

struct peer *peers_find(const struct consensus *self, uint64_t id)
{
    struct peer *peer = self->peers;
    while (peer != NULL && peer->member.id != id) {
        peer = peer->next;
    }
    return peer;
}

static void send_as_self(const struct consensus *self, struct link *link, struct party to,
                         struct rpc *message)
{
    message->cluster = self->logbook.state.cluster;
    message->from = logbook_self(&self->logbook);
    message->to = to;
    rpc_send(link, message);
}

void peer_send(struct peer *peer, enum line_kind kind, struct rpc *message)
{
    const struct line *line = &peer->lines[kind];
    if (line->link != NULL && (kind == LINE_BULK || link_queued(line->link) < SMALL_QUEUE_MAX)) {
        struct party to = {peer->member.id, peer->member.disk};
        send_as_self(peer->consensus, line->link, to, message);
    }
}

void peers_answer(struct consensus *self, struct origin origin, struct rpc *message)
{
    for (size_t i = 0; i < CALLERS_MAX; i++) {
        const struct caller *caller = &self->callers[i];
        if (caller->serial == origin.serial && caller->link != NULL &&
            link_queued(caller->link) < SMALL_QUEUE_MAX) {
            send_as_self(self, caller->link, origin.party, message);
        }
    }
}

static void dismiss(struct caller *caller)
{
    if (caller->link != NULL) {
        link_close(caller->link);
    }
    *caller = (struct caller){0};
}

static void on_caller_received(void *arg, struct blob *frame)
{
    struct caller *caller = arg;
    struct consensus *self = caller->consensus;
    struct rpc request;
    struct error err;
    if (rpc_decode(frame, &request, &err) != 0) {
        complain(self, "a node that called", &err);
        dismiss(caller);
        return;
    }
    caller->active_at = consensus_now(self);
    struct origin origin = {caller->serial, request.from};
    if (request.type == RPC_PROBE) {
        health_answer_probe(self, &request, origin);
    } else {
        follow_receive(self, frame, request, origin);
    }
    rpc_free(&request);
    consensus_settle(self);
}

static void on_caller_closed(void *arg, const struct error *why)
{
    (void)why;
    dismiss(arg);
}

static const struct link_events caller_events = {.received = on_caller_received,
                                                 .closed = on_caller_closed};

void consensus_accept(struct consensus *self, struct link *link)
{
    if (link->peer.role != ROLE_NODE) {
        link_close(link);
        return;
    }
    struct caller *idlest = &self->callers[0];
    for (size_t i = 1; i < CALLERS_MAX; i++) {
        if (self->callers[i].active_at < idlest->active_at) {
            idlest = &self->callers[i];
        }
    }
    dismiss(idlest);
    *idlest = (struct caller){self, link, ++self->last_serial, consensus_now(self)};
    link->events = &caller_events;
    link->arg = idlest;
}

void peers_free(struct consensus *self)
{
    while (self->peers != NULL) {
        struct peer *peer = self->peers;
        self->peers = peer->next;
        peer_free(peer);
    }
    for (size_t i = 0; i < CALLERS_MAX; i++) {
        dismiss(&self->callers[i]);
    }
}
