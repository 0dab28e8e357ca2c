/* Asks the other nodes questions, one node and one question at a time. Everything happens on the
 * loop's thread, and no callback runs inside a call made here. */
#pragma once

#include "node/replica/peer.h"

/* Exactly one of `reply`, which is borrowed, and `failure` is set. */
typedef void peer_answer_fn(void *arg, struct blob *reply, const struct error *failure);

struct peer_caller;

/* A question fails once its link has moved no byte for `patience_ms`. */
struct peer_caller *peer_caller_new(const struct peer_context *context, uint64_t patience_ms,
                                    peer_answer_fn *answered, void *arg);
void peer_caller_free(struct peer_caller *caller);

/* Turns to the next node of the round and returns its address, which is valid until the next turn.
 * NULL ends the round; the turn after that starts another, with the members of that time. */
const char *peer_caller_turn(struct peer_caller *caller);
/* Asks the node whose turn it is. After a failure, the next question goes over a new link. */
void peer_caller_ask(struct peer_caller *caller, struct slice request);
/* Whether an answer has been coming in for several seconds, and still is. */
bool peer_caller_is_receiving(const struct peer_caller *caller);
/* Closes the link, if any; no answer follows. */
void peer_caller_hang_up(struct peer_caller *caller);
