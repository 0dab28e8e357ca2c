/* The last step of every request: the response, with the headers that keep a browser safe. */
#pragma once

#include "web/assets.h"
#include "web/exchange.h"

/* The asset that a request for `path` means, or NULL. */
const struct asset *answer_find_asset(const char *path);

enum MHD_Result answer_asset(struct exchange *exchange, const struct asset *asset);
/* The exchange's `response` if it has one, and otherwise its `result`. */
enum MHD_Result answer_success(struct exchange *exchange);
/* As JSON, or as plain text for a browser that would show it. */
enum MHD_Result answer_failure(struct exchange *exchange, const struct error *failure);
