#include "web/exchange.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "web/headers.h"
#include "web/stream.h"
#include "web/values.h"

static enum MHD_Result add_argument(void *arg, enum MHD_ValueKind kind, const char *key,
                                    size_t key_size, const char *value, size_t value_size)
{
    (void)kind;
    if (strlen(key) == key_size) { /* "path%00x" is not "path". */
        json_add_bytes(arg, key, slice_of(value, value_size));
    }
    return MHD_YES;
}

void exchange_begin(struct exchange *exchange, struct site *site, struct MHD_Connection *connection)
{
    *exchange = (struct exchange){
        .site = site,
        .connection = connection,
        .arguments = cJSON_CreateObject(),
        .texts = cJSON_CreateArray(),
        .path = "/",
        .result = cJSON_CreateObject(),
        .status = MHD_HTTP_OK,
    };
    MHD_get_connection_values_n(connection, MHD_GET_ARGUMENT_KIND, add_argument,
                                exchange->arguments);
}

int exchange_take_body(struct exchange *exchange, struct slice body, struct error *err)
{
    cJSON_Delete(exchange->arguments);
    exchange->arguments = json_parse(body);
    return cJSON_IsObject(exchange->arguments)
               ? 0
               : error_set(err, EINVAL,
                           "the body of the request is no JSON object, or holds a NUL");
}

void exchange_end(struct exchange *exchange)
{
    stream_free(exchange->stream);
    varve_file_close(exchange->file, NULL);
    loan_return(&exchange->loan);
    cJSON_Delete(exchange->arguments);
    cJSON_Delete(exchange->texts);
    cJSON_Delete(exchange->result);
}

int exchange_text(struct exchange *exchange, const char *name, const char **value,
                  struct error *err)
{
    if (*value != NULL && json_get(exchange->arguments, name) == NULL) {
        return 0;
    }
    struct buffer text = {0};
    int code = value_get_text(exchange->arguments, name, &text, err);
    if (code == 0) {
        cJSON *kept = cJSON_CreateString((const char *)text.data);
        cJSON_AddItemToArray(exchange->texts, kept);
        *value = kept->valuestring;
    }
    buffer_free(&text);
    return code;
}

int exchange_count(const struct exchange *exchange, const char *name, uint64_t max, uint64_t *value,
                   struct error *err)
{
    const cJSON *given = json_get(exchange->arguments, name);
    if (given != NULL && (!json_as_u64(given, value) || *value < 1 || *value > max)) {
        return error_set(err, EINVAL, "'%s' must be a number from 1 to %" PRIu64, name, max);
    }
    return 0;
}

typedef int moment_finder_fn(struct varve *handle, const char *spelling,
                             struct varve_moment *moment, struct error *err);

static int find_view(struct exchange *exchange, const char *name, moment_finder_fn *find,
                     int64_t *view, struct error *err)
{
    const char *spelling = "now";
    int code = exchange_text(exchange, name, &spelling, err);
    if (code != 0 || strcmp(spelling, "now") == 0) {
        return code != 0 ? code : loan_present(&exchange->loan, view, err);
    }
    struct varve_moment moment = {0};
    code = find(exchange->loan.handle, spelling, &moment, err);
    *view = moment.commit;
    return code;
}

int exchange_view(struct exchange *exchange, const char *name, int64_t *view, struct error *err)
{
    return find_view(exchange, name, varve_find_moment, view, err);
}

int exchange_start(struct exchange *exchange, const char *name, int64_t *view, struct error *err)
{
    return find_view(exchange, name, varve_find_start, view, err);
}

bool exchange_flag(const struct exchange *exchange, const char *name)
{
    const char *text = json_get_string(exchange->arguments, name);
    return json_get_flag(exchange->arguments, name) ||
           (text != NULL && (strcmp(text, "true") == 0 || strcmp(text, "1") == 0));
}

const char *exchange_header(const struct exchange *exchange, const char *name)
{
    return MHD_lookup_connection_value(exchange->connection, MHD_HEADER_KIND, name);
}

int exchange_respond(struct exchange *exchange, const char *type, uint64_t size, size_t block_size,
                     MHD_ContentReaderCallback read, void *arg, struct error *err)
{
    exchange->response = MHD_create_response_from_callback(size, block_size, read, arg, NULL);
    if (exchange->response == NULL) {
        return error_on(err, ENOMEM, "the response");
    }
    MHD_add_response_header(exchange->response, MHD_HTTP_HEADER_CONTENT_TYPE, type);
    return 0;
}

void exchange_attach(struct exchange *exchange, struct slice name)
{
    char *value = header_attachment(name);
    MHD_add_response_header(exchange->response, MHD_HTTP_HEADER_CONTENT_DISPOSITION, value);
    free(value);
}

int exchange_commit(struct exchange *exchange, struct error *err)
{
    int64_t commit = 0;
    int code = loan_commit(&exchange->loan, &commit, err);
    value_add_time(exchange->result, "time", commit);
    return code;
}
