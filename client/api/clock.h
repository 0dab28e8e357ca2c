/* Checking the store's clock against this machine's, for threads that may block. */
#pragma once

#include "client/handle.h"

/* Fails with ERANGE if they differ enough to matter for a time that is `age` old. The message says
 * what that `prevents`. */
int clock_check(struct varve *handle, int64_t age, const char *prevents, struct error *err);
