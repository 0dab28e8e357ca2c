#include "node/metrics.h"

#include <inttypes.h>
#include <microhttpd.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

#define CONNECTIONS_MAX 32
#define IDLE_SECONDS 10

struct metrics {
    struct MHD_Daemon *server;
    uv_poll_t poll; /* of the server's epoll descriptor */
    struct timer *timer;
    struct address_text address;
    metrics_sample_fn *sample;
    void *arg;
};

static void print_heading(struct buffer *out, const char *name, const char *type, const char *help)
{
    buffer_printf(out, "# HELP varve_%s %s\n# TYPE varve_%s %s\n", name, help, name, type);
}

static void print_metrics(struct buffer *out, const struct metrics_sample *sample)
{
    const struct replica_stats *replica = &sample->replica;
    const struct engine_stats *engine = &sample->engine;
    size_t resident = 0;
    uv_resident_set_memory(&resident);
    const struct {
        const char *name; /* a counter's ends in _total */
        uint64_t value;
        const char *help;
    } rows[] = {
        {"healthy", replica->problem[0] == '\0', "1 if the node is well and knows a leader."},
        {"is_leader", replica->leading, "1 if the node serves as the leader."},
        {"leader_id", replica->leader, "The leader's id, or 0 if none is known."},
        {"term", replica->term, "The Raft term, which rises with each election."},
        {"members", replica->members, "Nodes in the cluster."},
        {"members_up", replica->members_up, "Nodes that this one can reach, itself included."},
        {"committed_index", replica->committed, "The last log entry known to be committed."},
        {"applied_index", replica->applied, "The last log entry in the node's store."},
        {"lag_entries", replica->lag, "Entries that are committed and not yet applied here."},
        {"catching_up", replica->catching_up, "1 while the node copies a peer's store."},
        {"disk_size_bytes", sample->space.total, "Size of the file system with the data."},
        {"disk_available_bytes", replica->available, "Free space on it."},
        {"has_room", replica->has_room, "1 if there is room for new data."},
        {"resident_memory_bytes", resident, "Memory that the node occupies."},
        {"connections", engine->connections, "Connected clients."},
        {"sessions", engine->sessions, "Client sessions at the leader."},
        {"dirty_bytes", engine->dirty_bytes, "Changes that wait for the flusher."},
        {"operations_total", engine->operations, "Requests served."},
        {"flushed_bytes_total", engine->segment_bytes, "Log segments that the flusher wrote."},
        {"failed_replays_total", engine->failed_replays, "Changes that a failover made fail."},
        {"refused_connections_total", sample->refused_connections,
         "Connections that ended without being admitted."},
        {"scrub_passes_total", sample->scrub.passes, "Finished passes of the scrub."},
        {"scrub_bytes_total", sample->scrub.bytes, "Bytes that the scrub has verified."},
        {"scrub_damaged_total", sample->scrub.damaged, "Damaged objects that it has found."},
        {"repaired_objects_total", replica->repaired, "Objects fetched again from a peer."},
        {"repair_failures_total", replica->repair_failures, "Objects that no peer could supply."},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        print_heading(out, rows[i].name, strstr(rows[i].name, "_total") ? "counter" : "gauge",
                      rows[i].help);
        buffer_printf(out, "varve_%s %" PRIu64 "\n", rows[i].name, rows[i].value);
    }
    print_heading(out, "commit_seconds", "summary", "Time from a flush's start to its commit.");
    buffer_printf(out, "varve_commit_seconds_sum %.6f\nvarve_commit_seconds_count %" PRIu64 "\n",
                  (double)engine->commit_nanos / NANOS_PER_SECOND, engine->commits);
    print_heading(out, "build_info", "gauge", "The release.");
    buffer_printf(out, "varve_build_info{version=\"%s\"} 1\n", VARVE_RELEASE);
}

/* Returns the HTTP status. */
static unsigned print_page(struct metrics *metrics, const char *method, const char *path,
                           struct buffer *page)
{
    if (strcmp(method, MHD_HTTP_METHOD_GET) != 0 && strcmp(method, MHD_HTTP_METHOD_HEAD) != 0) {
        buffer_printf(page, "only GET is served\n");
        return MHD_HTTP_METHOD_NOT_ALLOWED;
    }
    struct metrics_sample sample;
    metrics->sample(metrics->arg, &sample);
    if (strcmp(path, "/metrics") == 0) {
        print_metrics(page, &sample);
        return MHD_HTTP_OK;
    }
    if (strcmp(path, "/health") == 0) {
        bool well = sample.replica.problem[0] == '\0';
        buffer_printf(page, "%s\n", well ? "ok" : sample.replica.problem);
        return well ? MHD_HTTP_OK : MHD_HTTP_SERVICE_UNAVAILABLE;
    }
    buffer_printf(page, "there are /metrics and /health\n");
    return MHD_HTTP_NOT_FOUND;
}

static enum MHD_Result answer(void *arg, struct MHD_Connection *connection, const char *path,
                              const char *method, const char *version, const char *body,
                              size_t *body_size, void **request)
{
    (void)version;
    (void)body;
    (void)body_size;
    (void)request;
    struct buffer page = {0};
    unsigned status = print_page(arg, method, path, &page);
    struct MHD_Response *response =
        MHD_create_response_from_buffer(page.size, page.data, MHD_RESPMEM_MUST_COPY);
    buffer_free(&page);
    if (response == NULL) {
        return MHD_NO;
    }
    MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE,
                            "text/plain; version=0.0.4; charset=utf-8");
    MHD_add_response_header(response, MHD_HTTP_HEADER_ALLOW, "GET, HEAD");
    enum MHD_Result result = MHD_queue_response(connection, status, response);
    MHD_destroy_response(response);
    return result;
}

static unsigned count_connections(struct metrics *metrics)
{
    return MHD_get_daemon_info(metrics->server, MHD_DAEMON_INFO_CURRENT_CONNECTIONS)
        ->num_connections;
}

static void serve(void *arg)
{
    struct metrics *metrics = arg;
    bool was_full = count_connections(metrics) >= CONNECTIONS_MAX;
    MHD_run(metrics->server);
    MHD_UNSIGNED_LONG_LONG delay_ms;
    /* A server that was full starts listening again only in the run after it has made room. */
    if (was_full && count_connections(metrics) < CONNECTIONS_MAX) {
        timer_start(metrics->timer, 0);
    } else if (MHD_get_timeout(metrics->server, &delay_ms) == MHD_YES) {
        timer_start(metrics->timer, delay_ms);
    }
}

static void on_poll(uv_poll_t *poll, int status, int events)
{
    (void)status;
    (void)events;
    serve(poll->data);
}

int metrics_new(struct loop *loop, const char *address, metrics_sample_fn *sample, void *arg,
                struct metrics **out, struct error *err)
{
    int fd;
    int code = address_listen(address, &fd, err);
    if (code != 0) {
        error_prefix(err, "metrics");
        return code;
    }
    struct metrics *metrics = NEW(struct metrics);
    metrics->server =
        MHD_start_daemon(MHD_USE_EPOLL, 0, NULL, NULL, answer, metrics, MHD_OPTION_LISTEN_SOCKET,
                         fd, MHD_OPTION_CONNECTION_LIMIT, CONNECTIONS_MAX,
                         MHD_OPTION_CONNECTION_TIMEOUT, IDLE_SECONDS, MHD_OPTION_END);
    if (metrics->server == NULL ||
        uv_poll_init(loop_uv(loop), &metrics->poll,
                     MHD_get_daemon_info(metrics->server, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd)) {
        MHD_stop_daemon(metrics->server);
        free(metrics);
        return error_set(err, EIO, "cannot serve metrics on %s", address);
    }
    metrics->sample = sample;
    metrics->arg = arg;
    metrics->timer = timer_new(loop_runtime(loop), serve, metrics);
    metrics->poll.data = metrics;
    uv_poll_start(&metrics->poll, UV_READABLE, on_poll);
    metrics->address = address_of_socket(fd);
    *out = metrics;
    return 0;
}

void metrics_free(struct metrics *metrics)
{
    timer_free(metrics->timer);
    loop_close_handle(&metrics->poll, metrics);
    MHD_stop_daemon(metrics->server);
}

struct address_text metrics_address(const struct metrics *metrics)
{
    return metrics->address;
}
