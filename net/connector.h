/* Makes one TCP connection without blocking the loop, trying each address of a host in turn. */
#pragma once

#include "base/loop.h"

struct connector;

/* Takes a connected, non-blocking socket, or else -1 and the failure. The connector is gone. */
typedef void connector_done_fn(void *arg, int fd, const struct error *failure);

/* Calls `done` once, later, unless it is cancelled. It has no time limit of its own. */
struct connector *connector_start(struct loop *loop, const char *address, connector_done_fn *done,
                                  void *arg);
void connector_cancel(struct connector *connector);
