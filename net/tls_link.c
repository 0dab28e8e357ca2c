/* A link connects, shakes hands, exchanges greetings and is then open. On the TLS stream a frame is
 * a 32-bit length and that many bytes.
 *
 * Small frames gather in `staged`, so that one turn of the loop makes one record and one write;
 * large ones are encrypted straight from the caller's memory, and decrypted into the blob that the
 * owner receives.
 *
 * Any failure, and the time limit on opening, ends in fail(). An event may close the link, so its
 * memory is freed only on a later turn, and the state is checked after each event. */
#include "net/tls_link.h"

#include <assert.h>
#include <endian.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "net/address.h"
#include "net/connector.h"
#include "net/transfer_watch.h"
#include "net/wire.h"

#define RECORD_BYTES ((size_t)SSL3_RT_MAX_PLAIN_LENGTH)
#define READ_BYTES_PER_TURN MIB
/* AES-GCM is good for about 2^24 records under one key, and OpenSSL does not count them. */
#define RECORDS_PER_KEY (UINT64_C(1) << 22)
#define TRIM_MS 1000
#define WATCH_MS 100

enum state {
    CONNECTING,
    SHAKING_HANDS,
    GREETING,
    OPEN,
    ENDED, /* no event follows */
};

struct tls_link {
    struct link link;
    enum state state;
    struct loop *loop;
    char *address;         /* of the other end */
    struct tls_gate *gate; /* NULL if we dialled */
    struct connector *connector;
    struct tls_session tls;
    struct wire wire; /* unused while its method is NULL */
    uv_poll_t poll;   /* unused while its data is NULL */
    int polling;
    struct timer *flusher;
    struct timer *timer; /* the limit on opening; then the time to release a large buffer */
    uint64_t opening_ms;

    struct transfer_watch watch;
    struct timer *watch_timer;
    bool watching;
    uint64_t moved_when_watched;

    struct buffer staged;
    bool owes_drained;
    struct error failure; /* met where no event is allowed */

    uint32_t header;
    struct blob *frame; /* NULL while the header is being read */
    size_t filled;      /* of the one or the other */
};

static void on_poll(uv_poll_t *poll, int status, int events);

static void fail(struct tls_link *link, const struct error *cause)
{
    struct error why = *cause;
    error_prefix(&why, "%s", link->address);
    link->state = ENDED;
    timer_stop(link->timer);
    timer_stop(link->flusher);
    timer_stop(link->watch_timer);
    if (link->connector != NULL) {
        connector_cancel(link->connector);
        link->connector = NULL;
    }
    if (link->poll.data != NULL) {
        wire_flush(&link->wire);
        uv_poll_stop(&link->poll);
        shutdown(link->wire.fd, SHUT_WR);
    }
    link->link.events->closed(link->link.arg, &why);
}

static int64_t now_of(const struct tls_link *link)
{
    return runtime_now(loop_runtime(link->loop));
}

/* Only a dialled link gets more time to open, so that no stranger can keep a place for long. */
static void note_arrival(struct tls_link *link)
{
    link->link.received_at = now_of(link);
    if (link->state != OPEN && link->gate == NULL) {
        timer_start(link->timer, link->opening_ms);
    }
}

/* Looks at the socket again and again while a transfer is unfinished. */
static void on_watch_timer(void *arg)
{
    struct tls_link *link = arg;
    struct transfer_news news = transfer_watch_look(&link->watch, link->wire.fd);
    bool within_frame = link->frame != NULL || SSL_has_pending(link->tls.ssl);
    if (news.received && within_frame) {
        link->link.received_at = now_of(link);
    }
    if (news.delivered) {
        link->link.delivered_at = now_of(link);
    }
    link->moved_when_watched = link->wire.moved;
    link->watching = within_frame || link->watch.had_backlog;
    if (link->watching) {
        timer_start(link->watch_timer, WATCH_MS);
    }
}

static void watch_if_busy(struct tls_link *link)
{
    if (!link->watching && link->wire.moved - link->moved_when_watched >= TRANSFER_BULK_BYTES) {
        link->watching = true;
        timer_start(link->watch_timer, WATCH_MS);
    }
}

static void seal(struct tls_link *link, const void *data, size_t size)
{
    if (link->wire.writes >= RECORDS_PER_KEY) {
        link->wire.writes = 0;
        SSL_key_update(link->tls.ssl, SSL_KEY_UPDATE_NOT_REQUESTED);
    }
    size_t written;
    if (link->failure.code == 0 && SSL_write_ex(link->tls.ssl, data, size, &written) != 1) {
        tls_failure(&link->failure);
    }
}

static void seal_staged(struct tls_link *link)
{
    if (link->state == OPEN && link->staged.size > 0) {
        seal(link, link->staged.data, link->staged.size);
        link->staged.size = 0;
    }
}

static void stage(struct tls_link *link, struct slice bytes)
{
    if (link->state == OPEN && link->staged.size + bytes.size >= RECORD_BYTES) {
        size_t head = link->staged.size > 0 ? RECORD_BYTES - link->staged.size : 0;
        size_t body = (bytes.size - head) / RECORD_BYTES * RECORD_BYTES;
        buffer_append(&link->staged, bytes.data, head);
        seal_staged(link);
        if (body > 0) {
            seal(link, bytes.data + head, body);
        }
        bytes = slice_of(bytes.data + head + body, bytes.size - head - body);
    }
    buffer_append(&link->staged, bytes.data, bytes.size);
}

/* Sends what the socket takes, and waits for room for the rest. */
static void flush_wire(struct tls_link *link)
{
    wire_flush(&link->wire);
    watch_if_busy(link);
    int wanted = UV_READABLE | (link->wire.full ? UV_WRITABLE : 0);
    if (wanted != link->polling) {
        link->polling = wanted;
        uv_poll_start(&link->poll, wanted, on_poll);
    }
}

static void flush(void *arg)
{
    struct tls_link *link = arg;
    seal_staged(link);
    if (link->failure.code != 0) {
        fail(link, &link->failure);
        return;
    }
    flush_wire(link);
    if (link->state != OPEN || link->wire.full || !link->owes_drained) {
        return;
    }
    if (link->wire.output.capacity > 4 * RECORD_BYTES) {
        timer_start(link->timer, TRIM_MS);
    }
    link->owes_drained = false;
    if (link->link.events->drained != NULL) {
        link->link.events->drained(link->link.arg);
    }
}

static void on_timer(void *arg)
{
    struct tls_link *link = arg;
    if (link->state != OPEN) {
        const struct error silence = {ETIMEDOUT, "no answer in time"};
        fail(link, &silence);
    } else if (wire_queued(&link->wire) == 0) {
        buffer_free(&link->wire.output);
    }
}

static void send_greeting(struct tls_link *link, uint8_t byte)
{
    const uint8_t frame[] = {2, 0, 0, 0, GREETING_VERSION, byte};
    seal(link, frame, sizeof frame);
}

static int answer_greeting(struct tls_link *link, struct slice frame, struct error *err)
{
    link->link.peer = link->tls.claim;
    enum verdict verdict = greeting_judge(frame, &link->link.peer, &link->link.channel);
    if (verdict == VERDICT_ACCEPTED) {
        verdict = link->gate->judge(link->gate, &link->link.peer);
    }
    send_greeting(link, (uint8_t)verdict);
    return greeting_explain(verdict, link->link.peer.name, err);
}

static int take_greeting(struct tls_link *link, struct slice frame, struct error *err)
{
    int code = link->gate != NULL ? answer_greeting(link, frame, err)
                                  : greeting_read_reply(frame, link->tls.key.credential.name, err);
    if (code != 0) {
        return code;
    }
    link->state = OPEN;
    timer_stop(link->timer);
    timer_start(link->flusher, 0);
    seal_staged(link);
    buffer_free(&link->staged);
    if (link->link.events->opened != NULL) {
        link->link.events->opened(link->link.arg);
    }
    return 0;
}

/* Returns EAGAIN until `filled` has reached `size`. */
static int fill(struct tls_link *link, void *data, size_t size, struct error *err)
{
    while (link->filled < size) {
        size_t count;
        if (!SSL_read_ex(link->tls.ssl, (uint8_t *)data + link->filled, size - link->filled,
                         &count)) {
            return SSL_want_read(link->tls.ssl) ? EAGAIN : tls_failure(err);
        }
        link->filled += count;
    }
    link->filled = 0;
    return 0;
}

static int receive_header(struct tls_link *link, struct error *err)
{
    int code = fill(link, &link->header, sizeof link->header, err);
    if (code != 0) {
        return code;
    }
    size_t size = le32toh(link->header);
    size_t limit = link->state == OPEN ? LINK_FRAME_MAX : GREETING_MAX;
    if (size == 0 || size > limit) {
        return error_set(err, ERROR_MALFORMED, "a frame of %zu bytes is outside 1 to %zu", size,
                         limit);
    }
    link->frame = blob_new(size);
    return 0;
}

static int receive_frame(struct tls_link *link, struct error *err)
{
    struct blob *frame = link->frame;
    int code = fill(link, frame->data, frame->size, err);
    if (code != 0) {
        return code;
    }
    link->frame = NULL;
    if (link->state == OPEN) {
        link->link.events->received(link->link.arg, frame);
    } else {
        code = take_greeting(link, blob_slice(frame), err);
    }
    blob_unref(frame);
    return code;
}

static int shake_hands(struct tls_link *link, struct error *err)
{
    int code = tls_handshake(&link->tls, err);
    if (code == 0) {
        link->state = GREETING;
        if (link->gate == NULL) {
            send_greeting(link, (uint8_t)link->link.channel);
        }
    }
    return code;
}

static void receive(struct tls_link *link)
{
    struct error err;
    int code = 0;
    while (code == 0 && link->state != ENDED) {
        code = link->state == SHAKING_HANDS ? shake_hands(link, &err)
               : link->frame == NULL        ? receive_header(link, &err)
                                            : receive_frame(link, &err);
    }
    if (link->state == ENDED) {
        return;
    }
    watch_if_busy(link);
    if (code != EAGAIN) {
        fail(link, &err);
    } else if (link->wire.failure != 0) {
        error_format(&err, link->wire.failure, "%s", strerror(link->wire.failure));
        fail(link, &err);
    } else if (wire_queued(&link->wire) > 0 && !link->wire.full) {
        timer_start(link->flusher, 0);
    }
}

static void on_poll(uv_poll_t *poll, int status, int events)
{
    struct tls_link *link = poll->data;
    if (status != 0) {
        /* libuv has stopped polling. The cause comes from the socket, after what it still holds. */
        link->polling = 0;
        timer_start(link->flusher, 0);
    }
    if ((events & UV_WRITABLE) != 0) {
        timer_start(link->flusher, 0);
    }
    if (status != 0 || (events & UV_READABLE) != 0) {
        note_arrival(link);
        link->wire.allowance = READ_BYTES_PER_TURN;
        receive(link);
    }
}

static void attach(struct tls_link *link, int fd)
{
    BIO *bio = wire_open(&link->wire, fd);
    SSL_set_bio(link->tls.ssl, bio, bio);
    link->state = SHAKING_HANDS;
    int code = -uv_poll_init(loop_uv(link->loop), &link->poll, fd);
    if (code == 0) {
        link->poll.data = link;
    } else {
        error_format(&link->failure, code, "%s", strerror(code));
    }
    timer_start(link->flusher, 0);
}

static void on_resolved(void *arg)
{
    struct tls_link *link = arg;
    link->link.resolving = false;
    timer_start(link->timer, link->opening_ms);
}

static void on_connected(void *arg, int fd, const struct error *failure)
{
    struct tls_link *link = arg;
    link->connector = NULL;
    if (failure != NULL) {
        fail(link, failure);
        return;
    }
    note_arrival(link);
    attach(link, fd);
    if (link->failure.code == 0) {
        receive(link);
    }
}

static void tls_link_send(struct link *base, const struct slice *parts, size_t count)
{
    struct tls_link *link = (struct tls_link *)base;
    if (link->state == ENDED) {
        return;
    }
    size_t size = 0;
    for (size_t i = 0; i < count; i++) {
        size += parts[i].size;
    }
    assert(size > 0 && size <= LINK_FRAME_MAX);
    uint32_t header = htole32((uint32_t)size);
    stage(link, slice_of(&header, sizeof header));
    for (size_t i = 0; i < count; i++) {
        stage(link, parts[i]);
    }
    link->owes_drained = true;
    if (link->state == OPEN && (link->polling & UV_WRITABLE) == 0) {
        timer_start(link->flusher, 0);
    }
}

static size_t tls_link_queued(const struct link *base)
{
    const struct tls_link *link = (const struct tls_link *)base;
    return link->staged.size + (link->state == OPEN ? wire_queued(&link->wire) : 0);
}

static void tls_link_close(struct link *base)
{
    struct tls_link *link = (struct tls_link *)base;
    if (link->state == OPEN) {
        seal_staged(link);
        wire_flush(&link->wire);
    }
    link->state = ENDED;
    if (link->connector != NULL) {
        connector_cancel(link->connector);
    }
    if (link->gate != NULL) {
        link->gate->released(link->gate);
    }
    if (link->poll.data != NULL) {
        loop_close_handle(&link->poll, link);
    }
    tls_session_free(&link->tls);
    if (link->wire.method != NULL) {
        wire_close(&link->wire);
    }
    timer_free(link->flusher);
    timer_free(link->timer);
    timer_free(link->watch_timer);
    buffer_free(&link->staged);
    blob_unref(link->frame);
    free(link->address);
    if (link->poll.data == NULL) {
        free(link);
    }
}

static struct tls_link *link_new(const struct tls_origin *origin, const char *address,
                                 struct tls_gate *gate, const struct link_events *events, void *arg)
{
    static const struct link_ops ops = {tls_link_send, tls_link_queued, tls_link_close};
    struct tls_link *link = NEW(struct tls_link);
    link->link = (struct link){.ops = &ops, .events = events, .arg = arg};
    link->loop = origin->loop;
    link->address = memory_string(address);
    link->gate = gate;
    tls_session_init(&link->tls, origin->context, &origin->key, gate != NULL);
    link->flusher = timer_new(loop_runtime(link->loop), flush, link);
    link->timer = timer_new(loop_runtime(link->loop), on_timer, link);
    link->watch_timer = timer_new(loop_runtime(link->loop), on_watch_timer, link);
    link->opening_ms = origin->opening_ms;
    return link;
}

struct link *tls_link_dial(const struct tls_origin *origin, const char *address,
                           enum channel channel, const struct link_events *events, void *arg)
{
    static const struct connector_events connector_events = {on_resolved, on_connected};
    struct tls_link *link = link_new(origin, address, NULL, events, arg);
    link->link.channel = channel;
    link->link.resolving = true;
    link->connector =
        connector_start(link->loop, origin->resolver, address, &connector_events, link);
    return &link->link;
}

struct link *tls_link_accept(const struct tls_origin *origin, int fd, struct tls_gate *gate,
                             const struct link_events *events, void *arg)
{
    struct tls_link *link = link_new(origin, address_of_peer(fd).text, gate, events, arg);
    timer_start(link->timer, link->opening_ms);
    attach(link, fd);
    return &link->link;
}

int tls_origin_init(struct tls_origin *origin, struct loop *loop, const struct key *key,
                    uint64_t opening_ms, struct error *err)
{
    *origin = (struct tls_origin){.loop = loop, .key = *key, .opening_ms = opening_ms};
    origin->resolver = resolver_new(loop);
    return tls_context_new(&origin->context, err);
}

void tls_origin_free(struct tls_origin *origin)
{
    SSL_CTX_free(origin->context);
    resolver_free(origin->resolver);
    key_forget(&origin->key);
}
