/* Hands each message from a client to the module that handles its kind. */
#pragma once

#include "net/link.h"
#include "node/engine/state/engine_state.h"

/* Takes a client's link. */
void dispatch_accept(struct engine *engine, struct link *link);
/* Closes the links whose keys the environment no longer admits. */
void dispatch_review_keys(struct engine *engine);
