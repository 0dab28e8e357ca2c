/* Serving one request: the checks that it must pass, and what it may have to wait for.
 *
 * Each serve_ function in this folder returns true if the request has left its queue, answered or
 * set aside; and false if it has done nothing and is to be tried again. */
#pragma once

#include "node/engine/transport/connection.h"

/* The first request of its queue. */
bool serve_request(struct request *request);
