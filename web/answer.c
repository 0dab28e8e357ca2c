#include "web/answer.h"

#include <string.h>

#include "base/memory.h"
#include "web/values.h"

/* Trusted types make the browser refuse every way of turning text into markup or code. */
#define PAGE_POLICY                                                                                \
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "                    \
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "            \
    "require-trusted-types-for 'script'; trusted-types 'none'"
/* Should a browser ever show a stored file as a document, it has no scripts and no origin. */
#define DATA_POLICY "sandbox; default-src 'none'; frame-ancestors 'none'"

static enum MHD_Result send_response(struct exchange *exchange, struct MHD_Response *response,
                                     const char *policy)
{
    const char *const headers[][2] = {
        {"Content-Security-Policy", policy},
        {"X-Content-Type-Options", "nosniff"},
        {"Referrer-Policy", "same-origin"},
        {"Cross-Origin-Resource-Policy", "same-origin"},
        {"Cross-Origin-Opener-Policy", "same-origin"},
        {"Cache-Control", "no-store"},
    };
    if (response == NULL) {
        return MHD_NO;
    }
    for (size_t i = 0; i < COUNT_OF(headers); i++) {
        MHD_add_response_header(response, headers[i][0], headers[i][1]);
    }
    enum MHD_Result result = MHD_queue_response(exchange->connection, exchange->status, response);
    MHD_destroy_response(response);
    return result;
}

static struct MHD_Response *response_of(struct slice body, const char *type)
{
    struct MHD_Response *response =
        MHD_create_response_from_buffer(body.size, (void *)body.data, MHD_RESPMEM_MUST_COPY);
    if (response != NULL) {
        MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, type);
    }
    return response;
}

const struct asset *answer_find_asset(const char *path)
{
    path = strcmp(path, "/") == 0 ? "/index.html" : path;
    for (const struct asset *asset = web_assets; asset->path != NULL; asset++) {
        if (strcmp(asset->path, path) == 0) {
            return asset;
        }
    }
    return NULL;
}

enum MHD_Result answer_asset(struct exchange *exchange, const struct asset *asset)
{
    const char *suffix = strrchr(asset->path, '.');
    bool is_page = strcmp(suffix, ".html") == 0;
    const char *type = is_page                       ? "text/html; charset=utf-8"
                       : strcmp(suffix, ".css") == 0 ? "text/css; charset=utf-8"
                       : strcmp(suffix, ".svg") == 0 ? "image/svg+xml"
                                                     : "text/javascript; charset=utf-8";
    struct MHD_Response *response = response_of(slice_of(asset->data, asset->size), type);
    if (response != NULL && is_page) {
        guard_set_cookie(&exchange->site->guard, response);
    }
    return send_response(exchange, response, PAGE_POLICY);
}

/* Frees `body`. */
static enum MHD_Result send_text(struct exchange *exchange, struct buffer *body, const char *type)
{
    buffer_put_u8(body, '\n');
    struct MHD_Response *response = response_of(buffer_slice(body), type);
    buffer_free(body);
    if (response != NULL && exchange->status == MHD_HTTP_UNAUTHORIZED) {
        MHD_add_response_header(response, MHD_HTTP_HEADER_WWW_AUTHENTICATE, "Bearer");
    }
    return send_response(exchange, response, DATA_POLICY);
}

enum MHD_Result answer_success(struct exchange *exchange)
{
    if (exchange->response != NULL) {
        return send_response(exchange, exchange->response, DATA_POLICY);
    }
    struct buffer body = {0};
    json_print(&body, exchange->result);
    return send_text(exchange, &body, "application/json");
}

static unsigned status_of(int code)
{
    switch (code) {
    case EINVAL:
    case ERANGE:
    case EISDIR:
    case ELOOP:
    case ENAMETOOLONG:
        return MHD_HTTP_BAD_REQUEST;
    case ERROR_NO_TOKEN:
        return MHD_HTTP_UNAUTHORIZED;
    case EPERM:
    case EACCES:
    case EROFS:
    case ERROR_WRONG_KEY:
        return MHD_HTTP_FORBIDDEN;
    case ENOENT:
    case ENOTDIR:
    case ESTALE:
        return MHD_HTTP_NOT_FOUND;
    case ENOSYS:
        return MHD_HTTP_METHOD_NOT_ALLOWED;
    case EEXIST:
    case ENOTEMPTY:
    case EBUSY:
        return MHD_HTTP_CONFLICT;
    case E2BIG:
    case EFBIG:
        return MHD_HTTP_CONTENT_TOO_LARGE;
    case ERROR_LOCKED:
        return MHD_HTTP_LOCKED;
    case EMFILE:
        return MHD_HTTP_TOO_MANY_REQUESTS;
    case ETIMEDOUT:
    case ECONNREFUSED:
    case EHOSTUNREACH:
    case ENETUNREACH:
        return MHD_HTTP_SERVICE_UNAVAILABLE;
    case ENOSPC:
    case EDQUOT:
        return MHD_HTTP_INSUFFICIENT_STORAGE;
    default:
        return MHD_HTTP_INTERNAL_SERVER_ERROR;
    }
}

enum MHD_Result answer_failure(struct exchange *exchange, const struct error *failure)
{
    exchange->status = status_of(failure->code);
    const char *accepted = exchange_header(exchange, MHD_HTTP_HEADER_ACCEPT);
    if (accepted != NULL && strstr(accepted, "text/html") != NULL) {
        struct buffer body = {0};
        buffer_printf(&body, "Varve: %s", failure->message);
        return send_text(exchange, &body, "text/plain; charset=utf-8");
    }
    cJSON_Delete(exchange->result);
    exchange->result = cJSON_CreateObject();
    value_add_error(exchange->result, failure);
    return answer_success(exchange);
}
