/* One request and its answer, as the handlers of the API see them. */
#pragma once

#include <microhttpd.h>

#include "base/json.h"
#include "web/guard.h"
#include "web/pool.h"

struct strangers;
struct stream;
struct tasks;

/* What all requests share. */
struct site {
    struct guard guard;
    struct places places;
    struct pool *pool;
    struct tasks *tasks;
    struct strangers *strangers;
    struct varve *cluster; /* a handle with no volume, or NULL */
};

struct exchange {
    struct site *site;
    struct MHD_Connection *connection;
    cJSON *arguments; /* the query or the JSON body, as an object */
    cJSON *texts;     /* keeps what exchange_text() has returned */

    /* These are filled in if the route's flags ask for them. */
    struct loan loan; /* of the argument `volume` */
    int64_t view;     /* the commit that the argument `time` means */
    const char *path; /* the argument `path`; the root by default */

    struct varve_file *file; /* being uploaded or downloaded */
    uint64_t offset;         /* in `file` */
    struct stream *stream;

    /* A handler fills `result`, or else sets `response`. */
    cJSON *result;
    struct MHD_Response *response;
    unsigned status;
};

typedef int handler_fn(struct exchange *exchange, struct error *err);

/* Takes the arguments from the query. */
void exchange_begin(struct exchange *exchange, struct site *site,
                    struct MHD_Connection *connection);
/* Takes them from a JSON body instead. */
int exchange_take_body(struct exchange *exchange, struct slice body, struct error *err);
void exchange_end(struct exchange *exchange);

/* These two read an argument, and leave `value` as it is if the argument is absent. exchange_text()
 * fails for an absent argument if `*value` is NULL. Its result lasts as long as the exchange. */
int exchange_text(struct exchange *exchange, const char *name, const char **value,
                  struct error *err);
int exchange_count(const struct exchange *exchange, const char *name, uint64_t max, uint64_t *value,
                   struct error *err);
/* Finds the commit of the borrowed volume that the argument `name` means, as a time or a snapshot's
 * name. The default is the newest commit. */
int exchange_view(struct exchange *exchange, const char *name, int64_t *view, struct error *err);
/* The same, but a time before the volume began stands for its oldest commit. */
int exchange_start(struct exchange *exchange, const char *name, int64_t *view, struct error *err);
bool exchange_flag(const struct exchange *exchange, const char *name);
/* Returns a header of the request, or NULL if it is absent. */
const char *exchange_header(const struct exchange *exchange, const char *name);

/* Sets `response` to one whose `size` bytes come from `read`, at most a block at a time. */
int exchange_respond(struct exchange *exchange, const char *type, uint64_t size, size_t block_size,
                     MHD_ContentReaderCallback read, void *arg, struct error *err);
/* Makes browsers save the `response` under this name, rather than show it. */
void exchange_attach(struct exchange *exchange, struct slice name);
/* Makes the changes to the borrowed volume durable, and adds their commit to `result`. */
int exchange_commit(struct exchange *exchange, struct error *err);
