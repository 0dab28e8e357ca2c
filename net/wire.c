#include "net/wire.h"

#include <assert.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/memory.h"

/* Bulk data leaves in pieces of this size: they stay in the processor's cache, and the other end
 * decrypts one while this end encrypts the next. */
#define EAGER_BYTES (256 * KIB)

static int read_socket(BIO *bio, char *data, size_t size, size_t *count)
{
    struct wire *wire = BIO_get_data(bio);
    BIO_clear_retry_flags(bio);
    if (wire->allowance > 0 && wire->failure == 0) {
        ssize_t got = recv(wire->fd, data, size, 0);
        if (got > 0) {
            *count = (size_t)got;
            wire->moved += *count;
            wire->allowance -= *count < size ? wire->allowance : MIN(*count, wire->allowance);
            return 1;
        }
        if (got == 0 || (errno != EAGAIN && errno != EINTR)) {
            wire->failure = got == 0 ? ECONNRESET : errno;
        }
    }
    BIO_set_retry_read(bio);
    return 0;
}

static int queue_output(BIO *bio, const char *data, size_t size, size_t *count)
{
    struct wire *wire = BIO_get_data(bio);
    buffer_append(&wire->output, data, size);
    wire->writes++;
    if (!wire->full && wire_queued(wire) >= EAGER_BYTES) {
        wire_flush(wire);
    }
    *count = size;
    return 1;
}

static long control(BIO *bio, int command, long number, void *pointer)
{
    (void)bio;
    (void)number;
    (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

/* A peer that has vanished is noticed within a minute, whether or not there is traffic. */
static void tune(int fd)
{
    static const struct {
        int level, name, value;
    } options[] = {
        {IPPROTO_TCP, TCP_NODELAY, 1},          {SOL_SOCKET, SO_KEEPALIVE, 1},
        {IPPROTO_TCP, TCP_KEEPIDLE, 20},        {IPPROTO_TCP, TCP_KEEPINTVL, 5},
        {IPPROTO_TCP, TCP_USER_TIMEOUT, 45000},
    };
    for (size_t i = 0; i < COUNT_OF(options); i++) {
        setsockopt(fd, options[i].level, options[i].name, &options[i].value, sizeof(int));
    }
}

BIO *wire_open(struct wire *wire, int fd)
{
    *wire = (struct wire){.fd = fd, .method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "varve")};
    assert(wire->method != NULL);
    BIO_meth_set_read_ex(wire->method, read_socket);
    BIO_meth_set_write_ex(wire->method, queue_output);
    BIO_meth_set_ctrl(wire->method, control);
    BIO *bio = BIO_new(wire->method);
    assert(bio != NULL);
    BIO_set_data(bio, wire);
    BIO_set_init(bio, 1);
    tune(fd);
    return bio;
}

void wire_close(struct wire *wire)
{
    close(wire->fd);
    BIO_meth_free(wire->method);
    buffer_free(&wire->output);
}

void wire_flush(struct wire *wire)
{
    size_t queued = wire_queued(wire);
    if (queued == 0) {
        return;
    }
    ssize_t count = send(wire->fd, wire->output.data + wire->sent, queued, MSG_NOSIGNAL);
    if (count < 0 && errno != EAGAIN && errno != EINTR) {
        shutdown(wire->fd, SHUT_RDWR);
        count = (ssize_t)queued;
    }
    wire->sent += (size_t)MAX(count, 0);
    wire->moved += (size_t)MAX(count, 0);
    queued = wire_queued(wire);
    wire->full = queued > 0;
    if (queued <= wire->sent) {
        memmove(wire->output.data, wire->output.data + wire->sent, queued);
        wire->output.size = queued;
        wire->sent = 0;
    }
}
