/* The socket under a TLS session. OpenSSL's own socket BIO would raise SIGPIPE, make one system
 * call for each record, and read until the socket says EAGAIN; this one does none of that. */
#pragma once

#include <openssl/bio.h>

#include "base/bytes.h"

struct wire {
    int fd;
    BIO_METHOD *method;
    size_t allowance; /* bytes that may be read before the loop polls again */
    int failure;      /* why nothing more can be read; the BIO only ever asks for a retry */
    struct buffer output;
    size_t sent;     /* of `output` */
    bool full;       /* the socket took no more at the last flush */
    uint64_t writes; /* by OpenSSL: one for each record */
    uint64_t moved;  /* bytes read from the socket and written to it */
};

/* Takes a connected, non-blocking socket. Returns its BIO, to be freed before wire_close(). */
BIO *wire_open(struct wire *wire, int fd);
void wire_close(struct wire *wire);

/* Sends what the socket takes. A failure shows on the reading side, after all that had arrived. */
void wire_flush(struct wire *wire);

static inline size_t wire_queued(const struct wire *wire)
{
    return wire->output.size - wire->sent;
}
