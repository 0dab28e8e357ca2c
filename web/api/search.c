/* Search, as one line of JSON for each match, sent as it is found. */
#include "web/routes.h"
#include "web/stream.h"
#include "web/values.h"

/* Frees `line`. */
static bool send_line(struct stream *stream, cJSON *line)
{
    struct buffer text = {0};
    json_print(&text, line);
    buffer_put_u8(&text, '\n');
    bool wanted = stream_write(stream, buffer_slice(&text));
    buffer_free(&text);
    cJSON_Delete(line);
    return wanted;
}

static bool send_match(void *stream, const char *path, uint32_t type)
{
    cJSON *line = cJSON_CreateObject();
    value_add_text(line, "path", path);
    value_add_type(line, type);
    return send_line(stream, line);
}

/* Sends the search's progress. The write also tells a search that finds nothing when the client has
 * gone. */
static bool send_progress(void *stream, const struct varve_progress *progress)
{
    cJSON *line = cJSON_CreateObject();
    json_add_integer(line, "tried", progress->items);
    return send_line(stream, line);
}

static int produce(struct stream *stream, struct exchange *exchange, struct error *err)
{
    struct varve_query query = {
        .flags = (exchange_flag(exchange, "ignore_case") ? VARVE_FIND_IGNORE_CASE : 0) |
                 (exchange_flag(exchange, "regex") ? VARVE_FIND_REGEX : 0) |
                 (exchange_flag(exchange, "no_recurse") ? VARVE_FIND_NO_RECURSE : 0),
        .progress = send_progress,
    };
    int code = exchange_text(exchange, "pattern", &query.pattern, err);
    if (code == 0) {
        code = varve_find(exchange->loan.handle, exchange->view, exchange->path, &query, send_match,
                          stream, err);
    }
    cJSON *line = cJSON_CreateObject();
    cJSON_AddTrueToObject(line, "done");
    if (code != 0) {
        value_add_error(line, err);
    }
    send_line(stream, line);
    return 0;
}

int api_search(struct exchange *exchange, struct error *err)
{
    return stream_start(exchange, "application/x-ndjson", produce, err);
}
