/* The state of a cluster, as any one of its nodes sees it. */
#include "base/moment.h"
#include "client/handle.h"
#include "client/session/clock_skew.h"

/* A difference is a problem if it would matter for a time of this age. */
#define SKEW_AGE (3600 * NANOS_PER_SECOND)

/* When all nodes' clocks are wrong alike, only a client can tell. */
static void compare_clocks(cJSON *status, int64_t sent)
{
    struct error problem;
    int64_t skew = clock_skew_of(status, sent, moment_now());
    if (clock_skew_matters(skew, SKEW_AGE)) {
        clock_skew_explain(skew, "times are in doubt", &problem);
        cJSON *problems = cJSON_GetObjectItemCaseSensitive(status, "problems");
        if (cJSON_IsArray(problems)) {
            cJSON_AddItemToArray(problems, cJSON_CreateString(problem.message));
        }
    }
}

int varve_cluster_status(struct varve *handle, char **json, varve_error *err)
{
    if (handle_store(handle) != NULL) {
        return error_set(err, ENOTSUP, "%s is not a cluster: name one as varve://HOST:PORT",
                         handle_name(handle));
    }
    const struct client_request request = {.name = "status", .flags = OP_ANY_NODE};
    cJSON *result;
    int64_t sent = moment_now();
    int code = handle_command(handle, &request, &result, NULL, err);
    if (code != 0) {
        error_prefix(err, "%s", handle_name(handle));
        return code;
    }
    compare_clocks(result, sent);
    struct buffer text = {0};
    json_print(&text, result);
    *json = slice_to_string(buffer_slice(&text));
    buffer_free(&text);
    cJSON_Delete(result);
    return 0;
}
