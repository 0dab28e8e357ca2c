/* The state of a cluster, as any one of its nodes sees it. */
#include "client/handle.h"

int varve_cluster_status(struct varve *handle, char **json, varve_error *err)
{
    if (handle_store(handle) != NULL) {
        return error_set(err, ENOTSUP, "%s is not a cluster: name one as varve://HOST:PORT",
                         handle_name(handle));
    }
    const struct client_request request = {.name = "status", .flags = OP_ANY_NODE};
    cJSON *result;
    int code = handle_command(handle, &request, &result, NULL, err);
    if (code != 0) {
        error_prefix(err, "%s", handle_name(handle));
        return code;
    }
    struct buffer text = {0};
    json_print(&text, result);
    *json = slice_to_string(buffer_slice(&text));
    buffer_free(&text);
    cJSON_Delete(result);
    return 0;
}
