/* Serving reads. The tree says on the loop where the bytes are; if there are many, a worker then
 * fetches them while the loop goes on. Results are as in node/engine/serving/serve.h. */
#pragma once

#include "node/engine/transport/connection.h"

/* A read of the present or of a view. */
bool serve_read(struct request *request, struct tree *tree, struct volume *volume);
bool serve_statfs(struct request *request, const struct head *head, uint64_t used,
                  uint64_t max_size);
