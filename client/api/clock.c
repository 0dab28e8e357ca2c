/* libvarve's dealings with the store's clock. */
#include "client/api/clock.h"

#include "base/moment.h"
#include "client/session/clock_skew.h"

/* Retiming goes by the store's clock alone, and this machine's is a second witness to it. */
#define RETIME_AGE (3600 * NANOS_PER_SECOND)

int clock_check(struct varve *handle, int64_t age, const char *prevents, struct error *err)
{
    cJSON *result = NULL;
    int64_t sent = moment_now();
    int code =
        handle_command(handle, &(struct client_request){.name = "clock"}, &result, NULL, err);
    int64_t skew = clock_skew_of(result, sent, moment_now());
    cJSON_Delete(result);
    if (code != 0) {
        return code == ENOSYS ? 0 : code; /* a node of release 0.1.0 does not say */
    }
    return clock_skew_matters(skew, age) ? clock_skew_explain(skew, prevents, err) : 0;
}

int varve_retime(struct varve *handle, bool dry_run, struct varve_retimed *retimed,
                 varve_error *err)
{
    int code = clock_check(handle, RETIME_AGE, "the true time is in doubt", err);
    if (code != 0) {
        return code;
    }
    struct client_request request = {"history.retime", cJSON_CreateObject(), .flags = OP_ONCE};
    cJSON_AddBoolToObject(request.args, "dry_run", dry_run);
    cJSON *result = NULL;
    code = handle_command(handle, &request, &result, NULL, err);
    if (retimed != NULL) {
        *retimed = (struct varve_retimed){0};
        json_get_u64(result, "commits", &retimed->commits);
        json_get_i64(result, "clock", &retimed->clock);
        json_get_i64(result, "newest", &retimed->newest);
    }
    cJSON_Delete(result);
    return code;
}
