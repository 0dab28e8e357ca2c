/* Finds the leader by asking all nodes. A link that falls silent may be dead, as after a partition,
 * or only slow. A new link quickly replaces a dead one, but dropping a slow one would lose its
 * answer every time. So the finder dials again, keeps the silent link for a while as `overdue`, and
 * goes on with whichever answers first. */
#include "client/session/leader_finder.h"

#include <stdlib.h>

#include "base/memory.h"
#include "net/protocol.h"

#define NODES_MAX 64
#define ADDRESS_MAX 300
/* A search is eager at first, as a hand-over takes milliseconds, and then slows down. */
#define EAGER_NANOS (3 * NANOS_PER_SECOND)
#define EAGER_ASK_MS 10
#define SLOW_ASK_MS 100
#define REDIAL_FACTOR 5
/* A link that has outlived a partition or a power cut can take long to notice. A client that has
 * been in touch must be on a new one well within a new leader's grace period. */
#define DIAL_NANOS (1500 * NANOS_PER_MS)
#define ANSWER_NANOS (750 * NANOS_PER_MS)
/* After this much silence the attempt has failed. */
#define GIVE_UP_NANOS (4 * NANOS_PER_SECOND)

/* A link to a node, on which one question at a time is asked. */
struct inquiry {
    struct link *link;
    bool has_answered;
    int64_t asked_at; /* 0 unless an answer is due */
};

struct candidate {
    struct leader_finder *finder;
    char *address;
    struct inquiry current, overdue;
    int64_t dial_at;
    bool tried;           /* in this search it has answered, failed or kept us waiting */
    struct error failure; /* of the last attempt; its code is 0 if the node answered */
};

struct leader_finder {
    struct runtime *runtime;
    struct network *network;
    const struct leader_finder_events *events;
    void *arg;
    struct timer *timer;
    struct candidate *nodes[NODES_MAX];
    size_t count;
    size_t given;
    size_t next_evicted;
    bool searching;
    bool has_heard;
    int64_t started_at;
};

static void hang_up(struct inquiry *inquiry)
{
    if (inquiry->link != NULL) {
        link_close(inquiry->link);
    }
    *inquiry = (struct inquiry){0};
}

/* When the table is full, a learned address that is not in use makes way. The network prepares for
 * each address at once, so that no failover has to wait for the look-up of a name. */
static void add(struct leader_finder *finder, struct slice address)
{
    for (size_t i = 0; i < finder->count; i++) {
        if (slice_equal(address, slice_of_string(finder->nodes[i]->address))) {
            return;
        }
    }
    struct candidate *node = NULL;
    if (finder->count < NODES_MAX) {
        node = finder->nodes[finder->count++] = NEW(struct candidate);
    } else if (finder->given > 0 && finder->given < NODES_MAX) {
        node = finder->nodes[finder->given + finder->next_evicted++ % (NODES_MAX - finder->given)];
    }
    if (node != NULL && node->current.link == NULL && node->overdue.link == NULL) {
        free(node->address);
        *node = (struct candidate){.finder = finder, .address = slice_to_string(address)};
        if (finder->network->prepare != NULL) {
            finder->network->prepare(finder->network, node->address);
        }
    }
}

void leader_finder_learn(struct leader_finder *finder, struct slice members)
{
    struct cursor cursor = cursor_of(members);
    while (cursor_more(&cursor)) {
        struct slice address = cursor_slice(&cursor);
        if (address.size > 0 && address.size <= ADDRESS_MAX) {
            add(finder, address);
        }
    }
}

static uint64_t ask_interval_ms(const struct leader_finder *finder)
{
    bool eager = runtime_now(finder->runtime) - finder->started_at < EAGER_NANOS;
    return eager ? EAGER_ASK_MS : SLOW_ASK_MS;
}

bool leader_finder_is_rejection(const struct error *failure)
{
    return failure->code == ERROR_WRONG_KEY || failure->code == ERROR_FORMAT;
}

/* Why a node rejected this client's key or release in the last search, or NULL if none did. */
static const struct error *find_rejection(const struct leader_finder *finder)
{
    for (size_t i = 0; i < finder->count; i++) {
        if (leader_finder_is_rejection(&finder->nodes[i]->failure)) {
            return &finder->nodes[i]->failure;
        }
    }
    return NULL;
}

const char *leader_finder_obstacle(const struct leader_finder *finder)
{
    const struct error *rejection = find_rejection(finder);
    const struct candidate *first = finder->nodes[0];
    if (rejection != NULL) {
        return rejection->message;
    }
    if (!finder->has_heard && first->failure.code != 0) {
        return first->failure.message;
    }
    if (!finder->has_heard && first->current.link != NULL && first->current.link->resolving) {
        return "the look-up of the host has not ended";
    }
    return "most of the cluster's nodes must be running and in touch; see `varve status`";
}

static void fail(struct candidate *node, struct inquiry *inquiry, const struct error *why)
{
    struct leader_finder *finder = node->finder;
    node->failure = *why;
    node->tried = true;
    hang_up(inquiry);
    node->dial_at = runtime_now(finder->runtime) +
                    (int64_t)ask_interval_ms(finder) * REDIAL_FACTOR * NANOS_PER_MS;

    size_t rejections = 0;
    for (size_t i = 0; i < finder->count; i++) {
        const struct error *failure = &finder->nodes[i]->failure;
        if (failure->code == 0) {
            return;
        }
        rejections += leader_finder_is_rejection(failure);
    }
    const struct error *cause =
        rejections > 0 ? find_rejection(finder) : &finder->nodes[0]->failure;
    finder->events->refused(finder->arg, cause, 2 * rejections > finder->count);
}

static void on_received(void *arg, struct blob *frame)
{
    struct candidate *node = arg;
    struct leader_finder *finder = node->finder;
    struct message message;
    struct error err;
    int code = message_decode(blob_slice(frame), &message, &err);
    if (code == 0 && message.kind != MESSAGE_MEMBERS) {
        code = message.result.code != 0 ? message.result.code : ERROR_MALFORMED;
        error_format(&err, code, "%.*s", SLICE_ARGS(message.result.text));
    }
    if (code != 0) {
        error_prefix(&err, "%s", node->address);
        fail(node, &node->current, &err);
        return;
    }
    int64_t asked_at = node->current.asked_at;
    int64_t took = asked_at != 0 ? runtime_now(finder->runtime) - asked_at : 0;
    hang_up(&node->overdue);
    finder->has_heard = true;
    node->tried = true;
    node->current.has_answered = true;
    node->current.asked_at = 0;
    node->failure.code = 0;
    leader_finder_learn(finder, message.list);
    if ((message.flags & MESSAGE_LEADING) == 0) {
        return;
    }
    struct link *link = node->current.link;
    node->current.link = NULL;
    if (finder->events->found(finder->arg, link, message.term, took)) {
        leader_finder_stop(finder);
    } else {
        node->current.link = link;
    }
}

static void on_closed(void *arg, const struct error *why)
{
    struct candidate *node = arg;
    fail(node, &node->current, why);
}

static const struct link_events link_events = {.received = on_received, .closed = on_closed};

static void on_overdue_received(void *arg, struct blob *frame)
{
    struct candidate *node = arg;
    hang_up(&node->current);
    node->current = node->overdue;
    node->overdue = (struct inquiry){0};
    node->current.link->events = &link_events;
    on_received(node, frame);
}

static void on_overdue_closed(void *arg, const struct error *why)
{
    struct candidate *node = arg;
    fail(node, &node->overdue, why);
}

static const struct link_events overdue_events = {.received = on_overdue_received,
                                                  .closed = on_overdue_closed};

/* For how long an answer has been due with no sign of life. */
static int64_t silence_of(const struct inquiry *inquiry, int64_t now)
{
    bool due = inquiry->link != NULL && inquiry->asked_at != 0;
    return due ? now - MAX(inquiry->asked_at, link_active_at(inquiry->link)) : 0;
}

/* Sets a silent link aside, and gives up on one that stays silent. */
static void review(struct candidate *node, int64_t now)
{
    struct inquiry *current = &node->current;
    if (current->link != NULL && current->link->resolving) {
        current->asked_at = now;
    }
    if (silence_of(current, now) > (current->has_answered ? ANSWER_NANOS : DIAL_NANOS)) {
        if (node->overdue.link == NULL) {
            current->link->events = &overdue_events;
            node->overdue = *current;
            current->link = NULL;
        }
        hang_up(current);
        node->tried = true;
        node->dial_at = now;
    }
    if (silence_of(&node->overdue, now) > GIVE_UP_NANOS) {
        struct error why;
        error_format(&why, ETIMEDOUT, "%s does not answer", node->address);
        fail(node, &node->overdue, &why);
    }
}

static void ask(struct candidate *node, int64_t now)
{
    struct network *network = node->finder->network;
    struct inquiry *current = &node->current;
    if (current->link == NULL && now >= node->dial_at) {
        current->link = network->dial(network, node->address, CHANNEL_CLIENT, &link_events, node);
    }
    if (current->link != NULL && current->asked_at == 0) {
        current->asked_at = now;
        message_send(current->link, &(struct message){.kind = MESSAGE_WHO});
    }
}

static void on_timer(void *arg)
{
    struct leader_finder *finder = arg;
    int64_t now = runtime_now(finder->runtime);
    timer_start(finder->timer, ask_interval_ms(finder));
    for (size_t i = 0; i < finder->count && finder->searching; i++) {
        review(finder->nodes[i], now);
        if (finder->searching) {
            ask(finder->nodes[i], now);
        }
    }
}

struct leader_finder *leader_finder_new(struct runtime *runtime, struct network *network,
                                        const char *const *addresses, size_t count,
                                        const struct leader_finder_events *events, void *arg)
{
    struct leader_finder *finder = NEW(struct leader_finder);
    finder->runtime = runtime;
    finder->network = network;
    finder->events = events;
    finder->arg = arg;
    finder->timer = timer_new(runtime, on_timer, finder);
    for (size_t i = 0; i < count; i++) {
        add(finder, slice_of_string(addresses[i]));
    }
    finder->given = finder->count;
    return finder;
}

void leader_finder_free(struct leader_finder *finder)
{
    leader_finder_stop(finder);
    for (size_t i = 0; i < finder->count; i++) {
        free(finder->nodes[i]->address);
        free(finder->nodes[i]);
    }
    timer_free(finder->timer);
    free(finder);
}

void leader_finder_start(struct leader_finder *finder)
{
    if (finder->searching) {
        return;
    }
    int64_t now = runtime_now(finder->runtime);
    /* A leader that is found and then refuses must not make this a busy loop. */
    bool again = finder->started_at != 0 && now - finder->started_at < EAGER_ASK_MS * NANOS_PER_MS;
    finder->searching = true;
    finder->started_at = now;
    for (size_t i = 0; i < finder->count; i++) {
        finder->nodes[i]->dial_at = 0;
        finder->nodes[i]->tried = false;
        finder->nodes[i]->failure.code = 0;
    }
    timer_start(finder->timer, again ? EAGER_ASK_MS : 0);
}

void leader_finder_stop(struct leader_finder *finder)
{
    if (!finder->searching) {
        return;
    }
    finder->searching = false;
    timer_stop(finder->timer);
    for (size_t i = 0; i < finder->count; i++) {
        hang_up(&finder->nodes[i]->current);
        hang_up(&finder->nodes[i]->overdue);
    }
}

size_t leader_finder_count(const struct leader_finder *finder)
{
    return finder->count;
}

const char *leader_finder_address(const struct leader_finder *finder, size_t index)
{
    return finder->nodes[index]->address;
}

bool leader_finder_has_tried_all(const struct leader_finder *finder)
{
    size_t tried = 0;
    for (size_t i = 0; i < finder->count; i++) {
        tried += finder->nodes[i]->tried;
    }
    return finder->searching && tried == finder->count;
}

bool leader_finder_has_heard(const struct leader_finder *finder)
{
    return finder->has_heard;
}
