/* Both kinds of real link against one contract, then what only TLS has: keys and limits. */
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"
#include "net/dialer.h"
#include "net/listener.h"
#include "net/pipe.h"
#include "net/tls.h"
#include "tests/support/unit.h"

struct end {
    struct link *link;
    bool opened, closed, drained, close_on_receipt;
    struct error why;
    size_t frames;
    struct buffer received; /* each frame with buffer_put_slice() */
};

struct world {
    struct loop *loop;
    struct key cluster;
    struct listener_settings settings;
    struct listener *listener;
    bool piped;
    uint64_t revoked;
    struct end dialled[4], accepted[4];
    size_t dial_count, accept_count;
};

static void on_opened(void *arg)
{
    ((struct end *)arg)->opened = true;
}

static void hang_up(struct end *end)
{
    if (end->link != NULL) {
        link_close(end->link);
        end->link = NULL;
    }
}

static void on_received(void *arg, struct blob *frame)
{
    struct end *end = arg;
    end->frames++;
    buffer_put_slice(&end->received, blob_slice(frame));
    if (end->close_on_receipt) {
        hang_up(end);
    }
}

static void on_drained(void *arg)
{
    struct end *end = arg;
    assert_int_equal(link_queued(end->link), 0);
    end->drained = true;
}

static void on_closed(void *arg, const struct error *why)
{
    struct end *end = arg;
    assert_false(end->closed);
    end->closed = true;
    end->why = *why;
}

static const struct link_events events = {on_opened, on_received, on_drained, on_closed};

static void on_accept(void *arg, struct link *link)
{
    struct world *world = arg;
    struct end *end = &world->accepted[world->accept_count++];
    end->link = link;
    link->events = &events;
    link->arg = end;
}

static bool admits(void *arg, const struct credential *credential)
{
    return credential->id != ((struct world *)arg)->revoked;
}

static void stop_loop(void *arg)
{
    loop_stop(arg);
}

static void step(struct world *world)
{
    struct timer *timer = timer_new(loop_runtime(world->loop), stop_loop, world->loop);
    timer_start(timer, 1);
    loop_run(world->loop);
    timer_free(timer);
}

#define RUN_UNTIL(world, condition)                                                                \
    for (int steps = 0; !(condition); steps++) {                                                   \
        assert_true(steps < 30000);                                                                \
        step(world);                                                                               \
    }

static void listen_on(struct world *world, const char *address)
{
    struct error err;
    if (world->listener != NULL) {
        listener_free(world->listener);
    }
    assert_ok(listener_new(world->loop, address, &world->cluster, &world->settings,
                           &world->listener, &err),
              err);
}

static int set_up(void **state)
{
    struct error err;
    struct world *world = NEW(struct world);
    assert_ok(loop_new(&world->loop, &err), err);
    assert_ok(key_generate(&world->cluster, &err), err);
    world->settings = listener_default_settings();
    world->settings.accept = on_accept;
    world->settings.admits = admits;
    world->settings.arg = world;
    listen_on(world, "127.0.0.1:0");
    *state = world;
    return 0;
}

static int set_up_piped(void **state)
{
    set_up(state);
    ((struct world *)*state)->piped = true;
    return 0;
}

static int tear_down(void **state)
{
    struct world *world = *state;
    listener_free(world->listener);
    for (size_t i = 0; i < COUNT_OF(world->dialled); i++) {
        hang_up(&world->dialled[i]);
        hang_up(&world->accepted[i]);
        buffer_free(&world->dialled[i].received);
        buffer_free(&world->accepted[i].received);
    }
    loop_free(world->loop);
    free(world);
    return 0;
}

static struct key client_key(const struct world *world, enum role role)
{
    struct key key;
    key_derive(&world->cluster, &(struct credential){7, role, "alice", "photos"}, &key);
    return key;
}

static struct end *dial_at(struct world *world, const char *address, struct key key,
                           enum channel channel)
{
    struct error err;
    struct network *network;
    struct end *end = &world->dialled[world->dial_count++];
    if (world->piped) {
        end->link =
            pipe_open(loop_runtime(world->loop), &key.credential, &events, end, on_accept, world);
        return end;
    }
    assert_ok(dialer_new(world->loop, &key, &network, &err), err);
    end->link = network->dial(network, address, channel, &events, end);
    dialer_free(network);
    return end;
}

static struct end *dial(struct world *world, struct key key, enum channel channel)
{
    return dial_at(world, listener_address(world->listener).text, key, channel);
}

static struct end *settle(struct world *world, struct end *end)
{
    RUN_UNTIL(world, end->opened || end->closed)
    return end;
}

static void expect_refusal(struct world *world, struct end *end, int code, const char *words)
{
    settle(world, end);
    assert_false(end->opened);
    assert_int_equal(end->why.code, code);
    assert_non_null(strstr(end->why.message, words));
}

static void send_text(struct end *end, const char *text)
{
    struct slice part = slice_of_string(text);
    link_send(end->link, &part, 1);
}

static void send_random_frames(struct end *from, struct rng *rng, size_t peak, struct buffer *sent)
{
    static const size_t largest[] = {8, 300, 17000, 70000};
    uint8_t *bytes = memory_alloc(peak);
    rng_fill(rng, bytes, peak);
    for (size_t i = 0; i < 100; i++) {
        size_t limit = largest[rng_below(rng, COUNT_OF(largest))];
        size_t size = i == 50 ? peak : 1 + rng_below(rng, MIN(limit, peak));
        size_t cut = rng_below(rng, size + 1);
        struct slice parts[] = {slice_of(bytes, cut), {0}, slice_of(bytes + cut, size - cut)};
        link_send(from->link, parts, COUNT_OF(parts));
        buffer_put_slice(sent, slice_of(bytes, size));
    }
    free(bytes);
}

/* Frames of every size, sent before and after the link opens, arrive whole and in order. */
static void test_frames_arrive_in_order(void **state)
{
    struct world *world = *state;
    struct rng rng = rng_from_environment();
    struct buffer there = {0}, back = {0};
    struct end *client = dial(world, client_key(world, ROLE_WRITE), CHANNEL_CLIENT);
    struct end *server = &world->accepted[0];
    /* Little, as the time allowed for opening runs while the loop does not. */
    send_random_frames(client, &rng, 20000, &there);
    assert_true(link_queued(client->link) > 20000);
    assert_true(settle(world, client)->opened);
    send_random_frames(client, &rng, LINK_FRAME_MAX, &there);
    send_random_frames(server, &rng, LINK_FRAME_MAX, &back);
    RUN_UNTIL(world, server->frames == 200 && client->frames == 100)
    RUN_UNTIL(world, client->drained && server->drained)
    assert_true(slice_equal(buffer_slice(&server->received), buffer_slice(&there)));
    assert_true(slice_equal(buffer_slice(&client->received), buffer_slice(&back)));
    assert_int_equal(server->link->channel, CHANNEL_CLIENT);
    assert_int_equal(server->link->peer.role, ROLE_WRITE);
    assert_string_equal(server->link->peer.volume, "photos");
    buffer_free(&there);
    buffer_free(&back);
}

/* What was sent before a close arrives before the news of it. */
static void test_last_words_arrive(void **state)
{
    struct world *world = *state;
    struct end *client = settle(world, dial(world, client_key(world, ROLE_READ), CHANNEL_CLIENT));
    send_text(&world->accepted[0], "farewell");
    hang_up(&world->accepted[0]);
    send_text(client, "unheard");
    RUN_UNTIL(world, client->closed)
    assert_int_equal(client->frames, 1);
    send_text(client, "ignored");
    step(world);
}

/* No event follows a close made inside an event, and writing to the dead peer raises no signal. */
static void test_close_inside_event(void **state)
{
    struct world *world = *state;
    struct end *client = dial(world, client_key(world, ROLE_READ), CHANNEL_CLIENT);
    world->accepted[0].close_on_receipt = true;
    send_text(client, "one");
    send_text(client, "two");
    RUN_UNTIL(world, world->accepted[0].frames > 0)
    struct rng rng = {1};
    struct buffer sent = {0};
    send_random_frames(client, &rng, LINK_FRAME_MAX, &sent);
    buffer_free(&sent);
    RUN_UNTIL(world, client->closed)
    assert_int_equal(world->accepted[0].frames, 1);
    assert_false(world->accepted[0].closed);
}

static void test_close_before_open(void **state)
{
    struct world *world = *state;
    hang_up(dial_at(world, "localhost:1", world->cluster, CHANNEL_CLIENT));
    hang_up(dial(world, world->cluster, CHANNEL_CLIENT));
    assert_true(settle(world, dial(world, world->cluster, CHANNEL_CLIENT))->opened);
    assert_int_equal(world->accept_count, 1);
}

static void test_wrong_keys_are_refused(void **state)
{
    struct world *world = *state;
    struct key foreign;
    assert_int_equal(key_generate(&foreign, NULL), 0);
    struct key raised = client_key(world, ROLE_READ), widened = raised, crowned = raised;
    raised.credential.role = ROLE_ADMIN;
    widened.credential.volume[0] = '\0';
    crowned.credential.role = ROLE_NODE;
    const struct key keys[] = {foreign, raised, widened, crowned};
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        expect_refusal(world, dial(world, keys[i], CHANNEL_CLIENT), ERROR_WRONG_KEY, "refused");
    }
    assert_int_equal(world->accept_count, 0);
}

static void test_only_the_cluster_key_acts_as_a_node(void **state)
{
    struct world *world = *state;
    struct key admin = client_key(world, ROLE_ADMIN);
    expect_refusal(world, dial(world, admin, CHANNEL_RAFT), ERROR_WRONG_KEY, "cluster key");
    expect_refusal(world, dial(world, admin, CHANNEL_PEER), ERROR_WRONG_KEY, "cluster key");
    expect_refusal(world, dial(world, world->cluster, 9), ERROR_FORMAT, "channel");
    assert_true(settle(world, dial(world, world->cluster, CHANNEL_RAFT))->opened);
    assert_int_equal(world->accept_count, 1);
    assert_int_equal(world->accepted[0].link->channel, CHANNEL_RAFT);
}

static void test_revoked_key_is_refused(void **state)
{
    struct world *world = *state;
    world->revoked = 7;
    expect_refusal(world, dial(world, client_key(world, ROLE_ADMIN), CHANNEL_CLIENT),
                   ERROR_WRONG_KEY, "revoked");
}

/* A crowd of clients keeps out neither nodes nor administrators. */
static void test_clients_are_bounded(void **state)
{
    struct world *world = *state;
    world->settings.max_clients = 1;
    listen_on(world, "127.0.0.1:0");
    struct key reader = client_key(world, ROLE_READ);
    assert_true(settle(world, dial(world, reader, CHANNEL_CLIENT))->opened);
    expect_refusal(world, dial(world, reader, CHANNEL_CLIENT), EUSERS, "max_connections");
    assert_true(settle(world, dial(world, world->cluster, CHANNEL_PEER))->opened);
    assert_true(settle(world, dial(world, client_key(world, ROLE_ADMIN), CHANNEL_CLIENT))->opened);
}

static void test_names_and_ipv6(void **state)
{
    struct world *world = *state;
    char address[64];
    listen_on(world, "localhost:0");
    snprintf(address, sizeof address, "localhost%s",
             strrchr(listener_address(world->listener).text, ':'));
    assert_true(settle(world, dial_at(world, address, world->cluster, CHANNEL_RAFT))->opened);
    int fd;
    if (address_listen("[::1]:0", &fd, NULL) != 0) {
        skip();
    }
    close(fd);
    listen_on(world, "[::1]:0");
    assert_true(settle(world, dial(world, world->cluster, CHANNEL_RAFT))->opened);
}

static void test_bad_addresses(void **state)
{
    struct world *world = *state;
    struct error err;
    struct address_text address = listener_address(world->listener);
    int fd;
    assert_int_equal(address_listen(address.text, &fd, &err), EADDRINUSE);
    listen_on(world, "127.0.0.2:0");
    expect_refusal(world, dial_at(world, address.text, world->cluster, CHANNEL_CLIENT),
                   ECONNREFUSED, address.text);
    expect_refusal(world, dial_at(world, "::1:5", world->cluster, CHANNEL_RAFT), EINVAL, "bracket");
    expect_refusal(world, dial_at(world, "[::1]", world->cluster, CHANNEL_RAFT), EINVAL, "no port");
    expect_refusal(world, dial_at(world, "a:65536", world->cluster, CHANNEL_RAFT), EINVAL, "65535");
}

/* A plain, non-blocking connection to the listener. */
static int connect_plainly(const struct world *world)
{
    struct address address;
    struct addrinfo *place;
    assert_int_equal(address_parse(listener_address(world->listener).text, &address, NULL), 0);
    assert_int_equal(getaddrinfo(address.host, address.port, NULL, &place), 0);
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
    assert_true(connect(fd, place->ai_addr, place->ai_addrlen) == 0 || errno == EINPROGRESS);
    freeaddrinfo(place);
    return fd;
}

static bool was_dropped(int fd)
{
    char bytes[256];
    ssize_t count = recv(fd, bytes, sizeof bytes, 0);
    return count == 0 || (count < 0 && errno != EAGAIN);
}

/* Silent connections give way to one with a key. */
static void test_strangers_are_bounded(void **state)
{
    struct world *world = *state;
    int fds[40];
    world->settings.max_strangers = 4;
    listen_on(world, "127.0.0.1:0");
    for (size_t i = 0; i < COUNT_OF(fds); i++) {
        fds[i] = connect_plainly(world);
    }
    assert_true(settle(world, dial(world, world->cluster, CHANNEL_RAFT))->opened);
    assert_in_range(listener_refused(world->listener), COUNT_OF(fds) - 3, COUNT_OF(fds));
    RUN_UNTIL(world, was_dropped(fds[0]))
    for (size_t i = 0; i < COUNT_OF(fds); i++) {
        close(fds[i]);
    }
}

static void test_silence_and_noise_are_dropped(void **state)
{
    struct world *world = *state;
    int noisy = connect_plainly(world);
    RUN_UNTIL(world, send(noisy, "GET / HTTP/1.0\r\n\r\n", 18, MSG_NOSIGNAL) == 18)
    RUN_UNTIL(world, was_dropped(noisy))
    close(noisy);
    world->settings.opening_ms = 20;
    listen_on(world, "127.0.0.1:0");
    int silent = connect_plainly(world);
    RUN_UNTIL(world, was_dropped(silent))
    close(silent);
    assert_int_equal(world->accept_count, 0);
}

/* A peer that holds a key may change its traffic key, but may not send an oversized frame. */
static void test_oversized_frame_ends_the_link(void **state)
{
    struct world *world = *state;
    const uint8_t greeting_and_frame[] = {2, 0, 0, 0, 1, CHANNEL_CLIENT, 1, 0, 0, 0, 'x'};
    const uint8_t oversized[] = {1, 0, 0x80, 0};
    SSL_CTX *context;
    struct tls_session session;
    struct key key = client_key(world, ROLE_READ);
    int fd = connect_plainly(world);
    assert_int_equal(tls_context_new(&context, NULL), 0);
    tls_session_init(&session, context, &key, false);
    SSL_set_fd(session.ssl, fd);
    RUN_UNTIL(world, tls_handshake(&session, NULL) == 0)
    assert_true(SSL_key_update(session.ssl, SSL_KEY_UPDATE_NOT_REQUESTED));
    assert_true(SSL_write(session.ssl, greeting_and_frame, sizeof greeting_and_frame) > 0);
    assert_true(SSL_write(session.ssl, oversized, sizeof oversized) > 0);
    RUN_UNTIL(world, world->accepted[0].closed)
    assert_int_equal(world->accepted[0].frames, 1);
    assert_int_equal(world->accepted[0].why.code, ERROR_MALFORMED);
    tls_session_free(&session);
    SSL_CTX_free(context);
    close(fd);
}

#define OVER_TLS(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)
#define OVER_BOTH(test)                                                                            \
    OVER_TLS(test),                                                                                \
    {                                                                                              \
#test " (pipe)", test, set_up_piped, tear_down, NULL                                       \
    }

int main(void)
{
    const struct CMUnitTest tests[] = {
        OVER_BOTH(test_frames_arrive_in_order),
        OVER_BOTH(test_last_words_arrive),
        OVER_BOTH(test_close_inside_event),
        OVER_BOTH(test_close_before_open),
        OVER_TLS(test_wrong_keys_are_refused),
        OVER_TLS(test_only_the_cluster_key_acts_as_a_node),
        OVER_TLS(test_revoked_key_is_refused),
        OVER_TLS(test_clients_are_bounded),
        OVER_TLS(test_names_and_ipv6),
        OVER_TLS(test_bad_addresses),
        OVER_TLS(test_strangers_are_bounded),
        OVER_TLS(test_silence_and_noise_are_dropped),
        OVER_TLS(test_oversized_frame_ends_the_link),
    };
    log_set_level(LOG_LEVEL_OFF);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
