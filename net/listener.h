/* A node's port: accepts TLS links, and keeps strangers and crowds from using up the node. */
#pragma once

#include "base/loop.h"
#include "net/address.h"
#include "net/key.h"
#include "net/link.h"

struct listener_settings {
    size_t max_strangers; /* connections that have proved no key yet; the oldest makes room */
    uint64_t opening_ms;  /* how long a connection may stay a stranger */
    size_t max_clients;   /* links with client keys; administrators get a few more */

    /* Optional: whether a client's key is still good. */
    bool (*admits)(void *arg, const struct credential *credential);
    link_accept_fn *accept;
    void *arg;
};

/* With no callbacks. */
struct listener_settings listener_default_settings(void);

struct listener;

/* `address` is as for address_listen(). Copies the key and the settings. */
int listener_new(struct loop *loop, const char *address, const struct key *cluster_key,
                 const struct listener_settings *settings, struct listener **listener,
                 struct error *err);
/* Links that it has handed over live on. Not allowed inside its callbacks. */
void listener_free(struct listener *listener);

/* Where it listens, with the port that it was given. */
struct address_text listener_address(const struct listener *listener);
/* How many connections have ended without becoming links. */
uint64_t listener_refused(const struct listener *listener);
