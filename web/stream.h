/* A response of unknown length that a thread of its own writes while it is being sent. The thread
 * waits for a slow reader, so memory stays bounded. */
#pragma once

#include "web/exchange.h"

struct stream;

/* Writes the response's body. If it fails the connection is cut, so that no client takes a part for
 * the whole. */
typedef int stream_producer_fn(struct stream *stream, struct exchange *exchange, struct error *err);

/* Sets the exchange's `response` and `stream`. Until the exchange ends, the producer has its
 * arguments and its loan to itself. */
int stream_start(struct exchange *exchange, const char *type, stream_producer_fn *produce,
                 struct error *err);
/* Returns false once the reader has gone. */
bool stream_write(struct stream *stream, struct slice bytes);
/* Waits for the producer. Accepts NULL. */
void stream_free(struct stream *stream);
