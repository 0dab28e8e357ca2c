/* Two links joined within one runtime: how a program talks to an engine of its own. */
#pragma once

#include "base/runtime.h"
#include "net/link.h"

/* Returns the dialling end of a CHANNEL_CLIENT link. Soon after, unless that end has been closed,
 * `accept` is given the other end, whose peer is `credential`. */
struct link *pipe_open(struct runtime *runtime, const struct credential *credential,
                       const struct link_events *events, void *arg, link_accept_fn *accept,
                       void *accept_arg);
