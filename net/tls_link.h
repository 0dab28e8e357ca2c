/* Links over TLS. Programs get them from net/dialer.h and net/listener.h. */
#pragma once

#include "base/loop.h"
#include "net/greeting.h"
#include "net/link.h"
#include "net/resolver.h"
#include "net/tls.h"

/* What all the links of one dialer or listener have in common. They need it only to start. */
struct tls_origin {
    struct loop *loop;
    SSL_CTX *context;
    struct key key;
    struct resolver *resolver;
    /* How long an accepted link may take to open, and how long a dialled one may be silent. */
    uint64_t opening_ms;
};

int tls_origin_init(struct tls_origin *origin, struct loop *loop, const struct key *key,
                    uint64_t opening_ms, struct error *err);
void tls_origin_free(struct tls_origin *origin);

struct link *tls_link_dial(const struct tls_origin *origin, const char *address,
                           enum channel channel, const struct link_events *events, void *arg);

/* The listener's hold on an accepted link. */
struct tls_gate {
    /* The last word on a peer whose key and greeting are good. */
    enum verdict (*judge)(struct tls_gate *gate, const struct credential *peer);
    /* Called inside link_close(). */
    void (*released)(struct tls_gate *gate);
};

/* Takes the socket. The link's first event is `opened` or `closed`. */
struct link *tls_link_accept(const struct tls_origin *origin, int fd, struct tls_gate *gate,
                             const struct link_events *events, void *arg);
