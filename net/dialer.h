/* The real network: TLS links to nodes, under one key. */
#pragma once

#include "base/loop.h"
#include "net/key.h"
#include "net/link.h"

/* Copies the key. A link that fails says why in a message that starts with its address. */
int dialer_new(struct loop *loop, const struct key *key, struct network **network,
               struct error *err);
/* Links that it made live on. */
void dialer_free(struct network *network);
