#include "client/session/clock_skew.h"

#include <stdlib.h>

#include "base/memory.h"
#include "fs/history/setbacks.h"

/* An error of one part in this many of a time's age is not worth a refusal. */
#define AGE_PARTS 100

int64_t clock_skew_of(const cJSON *answer, int64_t sent, int64_t answered)
{
    int64_t clock = 0;
    if (!json_get_i64(answer, "clock", &clock) || clock <= 0 || sent < 0) {
        return 0;
    }
    return clock - MIN(MAX(clock, sent), MAX(answered, sent));
}

bool clock_skew_matters(int64_t skew, int64_t age)
{
    return llabs(skew) > MAX(CLOCK_TOLERANCE, llabs(age / AGE_PARTS));
}

int clock_skew_explain(int64_t skew, const char *prevents, struct error *err)
{
    return error_set(
        err, ERANGE, "this machine's clock is %s %s the store's, so %s: set the one that is wrong",
        setbacks_format_error(llabs(skew)).text, skew < 0 ? "ahead of" : "behind", prevents);
}
