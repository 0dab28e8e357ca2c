/* The command `check`, by which a client has a node check its own store (node/check/check.h).
 *
 * Its arguments are `node`, the id that the client means to reach; `repair`; and, after the first
 * call, the `run` that the last page gave. Its data is a volume's key, or nothing. With `repair`,
 * the last page comes once the damage that was found has been mended as far as it can be.
 *
 * A node that is copying its store answers only with `copying`: a number that changes as it gets
 * on. Everything happens on the loop's thread. */
#pragma once

#include "node/engine/serving/command.h"

struct check_server;

/* Adds the command to the engine. */
struct check_server *check_server_new(struct runtime *runtime, struct engine *engine,
                                      struct engine_env *env);
/* Answers its calls. The environment has answered its requests for repair, and the engine is still
 * there.
 */
void check_server_free(struct check_server *server);
