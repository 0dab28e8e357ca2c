/* The engine's side of commands (node/engine/serving/command.h). */
#pragma once

#include "node/engine/serving/command.h"
#include "node/engine/transport/connection.h"

/* An OP_COMMAND; returns as the functions of node/engine/serving/serve.h do. */
bool calls_serve(struct request *request);

/* As call_commit(), with or without a call. `then`, if not NULL, runs once the segment is durable,
 * before any answer, and may fail. No other such commit is under way. */
void calls_commit(struct engine *engine, struct call *call, struct blob *segment,
                  int (*then)(struct engine *engine, struct error *err));
/* The engine has stopped leading. */
void calls_abandon_commit(struct engine *engine);
