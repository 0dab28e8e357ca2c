/* The routes of the API, and their handlers. docs/web.md says what each takes and gives. */
#pragma once

#include "web/exchange.h"

enum route_flags {
    ROUTE_VOLUME = 1 << 0,              /* fills the exchange's `loan` and `path` */
    ROUTE_VIEW = 1 << 1 | ROUTE_VOLUME, /* and its `view` */
    ROUTE_CHANGES = 1 << 2,             /* refused if the server is read-only */
    ROUTE_CONTENT = 1 << 3,             /* browsers ask for it by themselves, with the ticket */
};

struct route {
    const char *method;
    const char *path;
    unsigned flags;
    handler_fn *handle; /* runs when all of the request has arrived */
    /* For a body that is not JSON: the first runs before it, the second for each piece. */
    handler_fn *begin;
    int (*receive)(struct exchange *exchange, struct slice piece, struct error *err);
};

/* Fails with ENOENT, or with ENOSYS if the path takes other methods. */
int route_find(const char *method, const char *path, const struct route **route, struct error *err);
/* Does what the route's flags ask for. */
int route_prepare(const struct route *route, struct exchange *exchange, struct error *err);

/* web/api/volumes.c */
handler_fn api_info, api_cluster, api_volumes, api_create, api_destroy, api_unlock, api_lock;
/* web/api/names.c */
handler_fn api_list, api_stat, api_mkdir, api_rename;
/* web/api/content.c */
handler_fn api_download, api_upload_begin, api_upload_end;
int api_upload_receive(struct exchange *exchange, struct slice piece, struct error *err);
/* web/api/archive.c */
handler_fn api_archive;
/* web/api/search.c */
handler_fn api_search;
/* web/api/history.c */
handler_fn api_head, api_moment, api_timeline, api_versions, api_diff;
/* web/api/trees.c */
handler_fn api_copy, api_move, api_delete, api_restore;
/* web/api/offline.c */
handler_fn api_links, api_clone, api_link, api_sync;
/* web/tasks.c */
handler_fn api_tasks, api_task, api_cancel;
