/* The last step of every request: the response, with the headers that keep a browser safe. */
#pragma once

#include "web/assets.h"
#include "web/exchange.h"

/* The asset that a request for `path` means, or NULL. */
const struct asset *answer_find_asset(const char *path);

enum MHD_Result answer_asset(struct exchange *exchange, const struct asset *asset);
/* Sends the exchange's `response` if it has one, and otherwise its `result` as JSON. */
enum MHD_Result answer_success(struct exchange *exchange);
/* Sends a failure as JSON, or as plain text if a browser is going to display it. */
enum MHD_Result answer_failure(struct exchange *exchange, const struct error *failure);
