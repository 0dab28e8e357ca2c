/* Makes one TCP connection without blocking the loop, trying each address of a host in turn. */
#pragma once

#include "net/resolver.h"

struct connector;

struct connector_events {
    /* The look-up of the host is over. The connector must not be cancelled here. */
    void (*resolved)(void *arg);
    /* Takes a connected, non-blocking socket, or else -1 and the failure. The connector is gone. */
    void (*done)(void *arg, int fd, const struct error *failure);
};

/* Calls `done` once, later, unless it is cancelled. It has no time limit of its own. */
struct connector *connector_start(struct loop *loop, struct resolver *resolver, const char *address,
                                  const struct connector_events *events, void *arg);
void connector_cancel(struct connector *connector);
