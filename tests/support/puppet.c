#include "tests/support/puppet.h"

#include "base/memory.h"

static void send_on(const struct puppet *puppet, struct link *link, struct rpc message)
{
    message.cluster = puppet->header.cluster;
    message.from = puppet->header.from;
    message.to = puppet->header.to;
    rpc_send(link, &message);
}

static void answer(const struct puppet *puppet, struct link *link, const struct rpc *request)
{
    struct rpc reply = {.term = request->term};
    if (request->type == RPC_PROBE) {
        reply.type = RPC_REPORT;
        reply.stamp = request->stamp;
        reply.promise_ms = (request->flags & FLAG_LEADING) != 0 ? 300 : 0;
    } else if (request->type == RPC_VOTE && puppet->grants_votes) {
        reply.type = RPC_VOTE_RESULT;
        reply.flags = FLAG_GRANTED | (request->flags & FLAG_PRE_VOTE);
    } else if (request->type == RPC_APPEND && puppet->acknowledges > 0) {
        reply.type = RPC_APPEND_RESULT;
        reply.index = MIN(request->index + request->count, puppet->acknowledges);
    } else {
        return;
    }
    send_on(puppet, link, reply);
}

static void on_received(void *arg, struct blob *frame)
{
    struct puppet_link *end = arg;
    struct puppet *puppet = end->puppet;
    struct rpc message;
    assert_int_equal(rpc_decode(frame, &message, NULL), 0);
    if (message.from.id == puppet->subject->id) {
        puppet->header.cluster = message.cluster;
        answer(puppet, end->link, &message);
        puppet->counts[message.type]++;
        puppet->latest[message.type] = message;
        puppet->latest[message.type].entries = NULL;
        puppet->bytes += frame->size;
        puppet->largest_frame = MAX(puppet->largest_frame, frame->size);
    }
    rpc_free(&message);
}

static void on_closed(void *arg, const struct error *why)
{
    (void)why;
    struct puppet_link *end = arg;
    link_close(end->link);
    end->link = NULL;
}

static const struct link_events events = {.received = on_received, .closed = on_closed};

static void on_accept(void *arg, struct link *link)
{
    struct puppet *puppet = arg;
    for (size_t i = 1; i < PUPPET_LINKS_MAX; i++) {
        if (puppet->links[i].link == NULL) {
            puppet->links[i] = (struct puppet_link){puppet, link};
            link->events = &events;
            link->arg = &puppet->links[i];
            return;
        }
    }
    link_close(link);
}

static struct party party_of(const struct log_node *node)
{
    return (struct party){node->id,
                          cluster_config_find(consensus_config(node->consensus), node->id)->disk};
}

void puppet_init(struct puppet *puppet, struct log_node *node, struct log_node *subject)
{
    *puppet = (struct puppet){.node = node, .subject = subject};
    puppet->header.from = party_of(node);
    puppet->header.to = party_of(subject);
    log_node_crash(node, FAKE_KILL);
    fake_listen(node->process, node->address, on_accept, puppet);
    puppet_send(puppet, (struct rpc){.type = RPC_PROBE});
    puppet_await(puppet, RPC_REPORT);
}

void puppet_free(struct puppet *puppet)
{
    fake_listen(puppet->node->process, puppet->node->address, NULL, NULL);
    for (size_t i = 0; i < PUPPET_LINKS_MAX; i++) {
        if (puppet->links[i].link != NULL) {
            on_closed(&puppet->links[i], NULL);
        }
    }
}

void puppet_send(struct puppet *puppet, struct rpc message)
{
    struct puppet_link *end = &puppet->links[0];
    if (end->link == NULL) {
        struct network *network =
            fake_network(puppet->node->process, &(struct credential){.role = ROLE_NODE});
        end->puppet = puppet;
        end->link = network->dial(network, puppet->subject->address, CHANNEL_RAFT, &events, end);
    }
    send_on(puppet, end->link, message);
}

struct rpc puppet_await(struct puppet *puppet, enum rpc_type type)
{
    unsigned before = puppet->counts[type];
    FAKE_AWAIT(puppet->node->cluster->world, puppet->counts[type] > before, 5000);
    return puppet->latest[type];
}

struct rpc puppet_replicate(struct puppet *puppet, struct rpc message)
{
    puppet_send(puppet, message);
    return puppet_await(puppet, RPC_APPEND_RESULT);
}
