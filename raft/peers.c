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
#define BLOCKED_ELECTIONS 10
#define SMALL_QUEUE_MAX MIB
#define COMPLAINT_INTERVAL (10 * NANOS_PER_SECOND)

/* Logs why a node cannot be talked to, but not every time: it is dialled many times a second. */
static void complain(struct consensus *self, const char *who, const struct error *why)
{
    int64_t now = consensus_now(self);
    if (self->complained_at == 0 || now - self->complained_at >= COMPLAINT_INTERVAL) {
        log_warning("cannot work with %s: %s", who, why->message);
        self->complained_at = now;
    }
}

static void hang_up(struct peer_link *peer_link)
{
    struct peer *peer = peer_link->peer;
    if (peer_link->link != NULL) {
        link_close(peer_link->link);
    }
    *peer_link = (struct peer_link){.peer = peer, .active_at = consensus_now(peer->consensus)};
    if (peer_link == &peer->links[PEER_LINK_BULK]) {
        replication_reset(&peer->replication);
        peer->watch.sent = false;
    } else {
        peer->reported_at = 0;
    }
}

static void on_link_opened(void *arg)
{
    struct peer_link *peer_link = arg;
    peer_link->open = true;
    peer_link->active_at = consensus_now(peer_link->peer->consensus);
    peer_link->peer->probed_at = 0;
    health_probe(peer_link->peer->consensus, false);
}

/* Only the node that the configuration names, with the disk that it names, has a say. */
static void take_answer(struct peer *peer, const struct rpc *answer)
{
    struct consensus *self = peer->consensus;
    if (answer->cluster != self->log.state.cluster || answer->from.id != peer->member.id ||
        answer->from.disk != peer->member.disk) {
        return;
    }
    if (answer->type == RPC_APPEND_RESULT) {
        replication_take_answer(peer, answer);
    }
    if (answer->type == RPC_APPEND_RESULT || answer->type == RPC_VOTE_RESULT) {
        core_receive(self->core, answer);
    }
}

static void on_link_received(void *arg, struct blob *frame)
{
    struct peer_link *peer_link = arg;
    struct consensus *self = peer_link->peer->consensus;
    struct rpc answer;
    struct error err;
    if (rpc_decode(frame, &answer, &err) != 0) {
        complain(self, peer_link->peer->member.address, &err);
        hang_up(peer_link);
        return;
    }
    peer_link->active_at = consensus_now(self);
    if (answer.type != RPC_REPORT) {
        take_answer(peer_link->peer, &answer);
    } else if (peer_link == &peer_link->peer->links[PEER_LINK_BULK]) {
        stall_take_padded_answer(peer_link->peer);
    } else {
        health_take_report(peer_link->peer, &answer);
    }
    rpc_free(&answer);
    consensus_settle(self);
}

static void on_link_drained(void *arg)
{
    consensus_settle(((struct peer_link *)arg)->peer->consensus);
}

static void on_link_closed(void *arg, const struct error *why)
{
    struct peer_link *peer_link = arg;
    if (why->code == ERROR_WRONG_KEY) {
        complain(peer_link->peer->consensus, peer_link->peer->member.address, why);
    }
    hang_up(peer_link);
}

static const struct link_events peer_link_events = {on_link_opened, on_link_received,
                                                    on_link_drained, on_link_closed};

static void dial(struct peer_link *peer_link)
{
    struct network *network = peer_link->peer->consensus->context.network;
    peer_link->link = network->dial(network, peer_link->peer->member.address, CHANNEL_RAFT,
                                    &peer_link_events, peer_link);
}

static void peer_add(struct consensus *self, const struct member *member)
{
    struct peer *peer = NEW(struct peer);
    peer->consensus = self;
    peer->member = *member;
    for (size_t i = 0; i < PEER_LINK_KINDS; i++) {
        peer->links[i].peer = peer;
        dial(&peer->links[i]);
    }
    LL_APPEND(self->peers, peer);
}

static void peer_free(struct peer *peer)
{
    for (size_t i = 0; i < PEER_LINK_KINDS; i++) {
        hang_up(&peer->links[i]);
    }
    free(peer);
}

static void peer_update(struct peer *peer, const struct member *member)
{
    if (member->disk != peer->member.disk) {
        peer->replication = (struct replication){0};
        peer->promised_term = 0;
    }
    peer->member = *member;
}

void peers_update(struct consensus *self)
{
    const struct cluster_config *config = consensus_config(self);
    for (struct peer **at = &self->peers; *at != NULL;) {
        struct peer *peer = *at;
        const struct member *member = cluster_config_find(config, peer->member.id);
        if (member != NULL && strcmp(member->address, peer->member.address) == 0) {
            peer_update(peer, member);
            at = &peer->next;
        } else {
            *at = peer->next;
            peer_free(peer);
        }
    }
    for (size_t i = 0; i < config->count; i++) {
        const struct member *member = &config->members[i];
        if (member->id != self->settings.id && peers_find(self, member->id) == NULL) {
            peer_add(self, member);
        }
    }
}

/* Whether the link is open, and has carried nothing for this many election timeouts. */
static bool is_silent(const struct peer_link *peer_link, int64_t elections)
{
    const struct consensus *self = peer_link->peer->consensus;
    return peer_link->open &&
           consensus_now(self) - MAX(peer_link->active_at, link_active_at(peer_link->link)) >
               elections * election_nanos(self);
}

/* After a partition a new connection is quicker than TCP's next retransmission. The link for
 * entries may idle, so its silence counts only while the other link is down, or if it is blocked.
 */
static void hang_up_if_silent(struct peer *peer)
{
    struct peer_link *control = &peer->links[PEER_LINK_CONTROL];
    struct peer_link *bulk = &peer->links[PEER_LINK_BULK];
    if (is_silent(control, SILENT_ELECTIONS)) {
        hang_up(control);
    }
    if ((!control->open && is_silent(bulk, SILENT_ELECTIONS)) ||
        (peer->watch.blocked && is_silent(bulk, BLOCKED_ELECTIONS))) {
        hang_up(bulk);
    }
}

void peers_tick(struct consensus *self)
{
    int64_t now = consensus_now(self);
    for (struct peer *peer = self->peers; peer != NULL; peer = peer->next) {
        hang_up_if_silent(peer);
        for (size_t i = 0; i < PEER_LINK_KINDS; i++) {
            struct peer_link *peer_link = &peer->links[i];
            if (peer_link->link == NULL &&
                now - peer_link->active_at >= election_nanos(self) / REDIALS_PER_ELECTION) {
                dial(peer_link);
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

bool peers_receiving(const struct consensus *self, uint64_t id)
{
    int64_t recently = consensus_now(self) - election_nanos(self);
    for (size_t i = 0; i < CALLERS_MAX; i++) {
        const struct caller *caller = &self->callers[i];
        if (caller->link != NULL && (caller->node == id || caller->node == 0) &&
            caller->link->received_at > MAX(caller->active_at, recently)) {
            return true;
        }
    }
    return false;
}

static void send_as_self(const struct consensus *self, struct link *link, struct party to,
                         struct rpc *message)
{
    message->cluster = self->log.state.cluster;
    message->from = memory_log_self(&self->log);
    message->to = to;
    rpc_send(link, message);
}

void peer_send(struct peer *peer, enum peer_link_kind kind, struct rpc *message)
{
    const struct peer_link *peer_link = &peer->links[kind];
    if (peer_link->link != NULL &&
        (kind == PEER_LINK_BULK || link_queued(peer_link->link) < SMALL_QUEUE_MAX)) {
        struct party to = {peer->member.id, peer->member.disk};
        send_as_self(peer->consensus, peer_link->link, to, message);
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
    caller->node = request.from.id;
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
    *idlest = (struct caller){self, link, ++self->last_serial, consensus_now(self), 0};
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
