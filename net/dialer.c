#include "net/dialer.h"

#include <stdlib.h>

#include "base/memory.h"
#include "net/tls_link.h"

/* A dial fails after this much silence. The look-up of the host does not count. */
#define OPENING_MS 4000

struct dialer {
    struct network network;
    struct tls_origin origin;
};

static struct link *dial(struct network *network, const char *address, enum channel channel,
                         const struct link_events *events, void *arg)
{
    return tls_link_dial(&((struct dialer *)network)->origin, address, channel, events, arg);
}

static void prepare(struct network *network, const char *text)
{
    struct address address;
    if (address_parse(text, &address, NULL) == 0) {
        resolver_prefetch(((struct dialer *)network)->origin.resolver, &address);
    }
}

int dialer_new(struct loop *loop, const struct key *key, struct network **network,
               struct error *err)
{
    struct dialer *dialer = NEW(struct dialer);
    dialer->network = (struct network){.dial = dial, .prepare = prepare};
    int code = tls_origin_init(&dialer->origin, loop, key, OPENING_MS, err);
    if (code != 0) {
        dialer_free(&dialer->network);
        return code;
    }
    *network = &dialer->network;
    return 0;
}

void dialer_free(struct network *network)
{
    struct dialer *dialer = (struct dialer *)network;
    tls_origin_free(&dialer->origin);
    free(dialer);
}
