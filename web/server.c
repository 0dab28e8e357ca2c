/* libmicrohttpd calls on_request() once with the headers, once for each piece of the body, and once
 * more if the body arrived whole. on_completed() follows in every case, so that is where a broken
 * upload is discarded.
 *
 * A response can only be queued in the first call or the last. Strangers are turned away in the
 * first. Other failures wait for the last, as a browser that is still sending reads no answer. */
#include "web/server.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/memory.h"
#include "net/address.h"
#include "web/answer.h"
#include "web/routes.h"
#include "web/strangers.h"
#include "web/tasks.h"

/* This leaves room for users beside the strangers, and for strangers that are being closed. */
#define CONNECTIONS_MAX (4L * STRANGERS_MAX)
#define CONNECTION_MEMORY (256 * KIB)
#define IDLE_SECONDS 120
#define BODY_MAX (32 * MIB)

struct web_server {
    struct site site;
    struct MHD_Daemon *daemon;
    char *url;
};

struct visit {
    struct exchange exchange;
    const struct route *route; /* one of these two, unless the request has failed */
    const struct asset *asset;
    struct buffer body;
    struct error failure;
};

static enum guard_level level_of(const struct visit *visit, const char *path)
{
    if (visit->asset != NULL) {
        return strcmp(path, "/") == 0 ? GUARD_ENTRANCE : GUARD_ASSET;
    }
    return visit->route != NULL && (visit->route->flags & ROUTE_CONTENT) ? GUARD_CONTENT
                                                                         : GUARD_API;
}

static enum MHD_Result take_headers(struct visit *visit, const char *method, const char *path)
{
    struct exchange *exchange = &visit->exchange;
    struct error *failure = &visit->failure;
    bool reading = strcmp(method, "GET") == 0 || strcmp(method, "HEAD") == 0;
    visit->asset = reading ? answer_find_asset(path) : NULL;
    int code = visit->asset != NULL ? 0 : route_find(method, path, &visit->route, failure);
    if (guard_check(&exchange->site->guard, exchange->connection, level_of(visit, path), failure)) {
        return answer_failure(exchange, failure);
    }
    strangers_remove(exchange->site->strangers, exchange->connection);
    if (visit->route != NULL && visit->route->begin != NULL) {
        code = route_prepare(visit->route, exchange, failure);
        code = code != 0 ? code : visit->route->begin(exchange, failure);
    }
    failure->code = code;
    bool waits_for_consent = exchange_header(exchange, MHD_HTTP_HEADER_EXPECT) != NULL;
    return code != 0 && waits_for_consent ? answer_failure(exchange, failure) : MHD_YES;
}

static int take_piece(struct visit *visit, struct slice piece, struct error *err)
{
    if (visit->route != NULL && visit->route->receive != NULL) {
        return visit->route->receive(&visit->exchange, piece, err);
    }
    if (visit->body.size + piece.size > BODY_MAX) {
        return error_set(err, E2BIG, "a request has at most %zu MiB of JSON", BODY_MAX / MIB);
    }
    buffer_append(&visit->body, piece.data, piece.size);
    return 0;
}

static int run_route(struct visit *visit, struct error *err)
{
    const struct route *route = visit->route;
    int code = 0;
    if (strcmp(route->method, "POST") == 0) {
        code = exchange_take_body(&visit->exchange, buffer_slice(&visit->body), err);
    }
    if (code == 0 && route->begin == NULL) {
        code = route_prepare(route, &visit->exchange, err);
    }
    return code != 0 ? code : route->handle(&visit->exchange, err);
}

static enum MHD_Result on_request(void *site, struct MHD_Connection *connection, const char *path,
                                  const char *method, const char *version, const char *piece,
                                  size_t *piece_size, void **state)
{
    (void)version;
    struct visit *visit = *state;
    if (visit == NULL) {
        *state = visit = NEW(struct visit);
        exchange_begin(&visit->exchange, site, connection);
        return take_headers(visit, method, path);
    }
    struct error *failure = &visit->failure;
    if (*piece_size > 0) {
        if (failure->code == 0) {
            failure->code = take_piece(visit, slice_of(piece, *piece_size), failure);
        }
        *piece_size = 0;
        return MHD_YES;
    }
    if (failure->code == 0 && visit->asset != NULL) {
        return answer_asset(&visit->exchange, visit->asset);
    }
    if (failure->code == 0) {
        failure->code = run_route(visit, failure);
    }
    return failure->code == 0 ? answer_success(&visit->exchange)
                              : answer_failure(&visit->exchange, failure);
}

static void on_completed(void *arg, struct MHD_Connection *connection, void **state,
                         enum MHD_RequestTerminationCode how)
{
    (void)arg;
    (void)connection;
    (void)how;
    struct visit *visit = *state;
    if (visit != NULL) {
        exchange_end(&visit->exchange);
        buffer_free(&visit->body);
        free(visit);
        *state = NULL;
    }
}

static int unlock_home(struct site *site, const char *passphrase, struct error *err)
{
    if (site->places.home == NULL) {
        return error_set(err, EINVAL,
                         "a passphrase file is for one volume; unlock disks in the page");
    }
    struct loan loan = {0};
    int code = pool_borrow(site->pool, site->places.home, passphrase, &loan, err);
    loan_return(&loan);
    return code;
}

static int open_site(struct site *site, const struct web_settings *settings, struct error *err)
{
    int code = places_init(&site->places, settings, err);
    if (code == 0 && site->places.cluster != NULL) {
        struct varve_options options = places_options(&site->places);
        options.flags = VARVE_NO_VOLUME;
        code = varve_open(site->places.cluster, &options, &site->cluster, err);
    }
    return code == 0 && settings->passphrase != NULL ? unlock_home(site, settings->passphrase, err)
                                                     : code;
}

/* Starts libmicrohttpd, which takes ownership of `fd` even if it fails. */
static int start_daemon(struct web_server *server, const struct web_settings *settings, int fd,
                        struct error *err)
{
    bool tls = settings->tls_certificate != NULL;
    struct MHD_OptionItem options[] = {
        {MHD_OPTION_LISTEN_SOCKET, fd, NULL},
        {MHD_OPTION_CONNECTION_LIMIT, CONNECTIONS_MAX, NULL},
        {MHD_OPTION_CONNECTION_MEMORY_LIMIT, CONNECTION_MEMORY, NULL},
        {MHD_OPTION_CONNECTION_TIMEOUT, IDLE_SECONDS, NULL},
        {tls ? MHD_OPTION_HTTPS_MEM_CERT : MHD_OPTION_END, 0, (void *)settings->tls_certificate},
        {MHD_OPTION_HTTPS_MEM_KEY, 0, (void *)settings->tls_key},
        {MHD_OPTION_HTTPS_PRIORITIES, 0, "NORMAL:-VERS-TLS1.0:-VERS-TLS1.1"},
        {MHD_OPTION_END, 0, NULL},
    };
    unsigned flags = MHD_USE_THREAD_PER_CONNECTION | MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC;
    server->daemon = MHD_start_daemon(
        flags | (tls ? MHD_USE_TLS : 0), 0, NULL, NULL, on_request, &server->site,
        MHD_OPTION_NOTIFY_COMPLETED, on_completed, NULL, MHD_OPTION_NOTIFY_CONNECTION,
        strangers_notify, server->site.strangers, MHD_OPTION_ARRAY, options, MHD_OPTION_END);
    if (server->daemon == NULL) {
        return error_set(err, EINVAL, "cannot serve on %s%s", settings->listen,
                         tls ? ": give a certificate and its own unencrypted key, both as PEM"
                             : "");
    }
    return 0;
}

int web_server_start(const struct web_settings *settings, struct web_server **out,
                     struct error *err)
{
    int fd;
    int code = address_listen(settings->listen, &fd, err);
    if (code != 0) {
        return code;
    }
    struct web_server *server = NEW(struct web_server);
    struct site *site = &server->site;
    site->pool = pool_new(&site->places);
    site->tasks = tasks_new();
    site->strangers = strangers_new();
    code = guard_init(&site->guard, settings, fd, err);
    code = code != 0 ? code : open_site(site, settings, err);
    if (code == 0) {
        server->url = guard_url(&site->guard, fd);
        code = start_daemon(server, settings, fd, err);
    } else {
        close(fd);
    }
    if (code != 0) {
        web_server_stop(server);
        return code;
    }
    *out = server;
    return 0;
}

const char *web_server_url(const struct web_server *server)
{
    return server->url;
}

void web_server_stop(struct web_server *server)
{
    if (server->daemon != NULL) {
        MHD_stop_daemon(server->daemon);
    }
    strangers_free(server->site.strangers);
    tasks_free(server->site.tasks);
    pool_free(server->site.pool);
    varve_close(server->site.cluster, NULL);
    places_free(&server->site.places);
    free(server->url);
    free(server);
}
