#include "web/routes.h"

#include <string.h>

#include "base/memory.h"

#define GET(name, flags_, handler)                                                                 \
    {                                                                                              \
        .method = "GET", .path = "/api/" name, .flags = (flags_), .handle = (handler)              \
    }
#define POST(name, flags_, handler)                                                                \
    {                                                                                              \
        .method = "POST", .path = "/api/" name, .flags = (flags_), .handle = (handler)             \
    }

static const struct route routes[] = {
    GET("info", 0, api_info),
    GET("cluster", 0, api_cluster),
    GET("volumes", 0, api_volumes),
    POST("create", ROUTE_CHANGES, api_create),
    POST("destroy", ROUTE_CHANGES, api_destroy),
    POST("unlock", 0, api_unlock),
    POST("lock", 0, api_lock),

    GET("list", ROUTE_VIEW, api_list),
    GET("stat", ROUTE_VIEW, api_stat),
    GET("search", ROUTE_VIEW, api_search),
    GET("archive", ROUTE_VIEW | ROUTE_CONTENT, api_archive),
    GET("file", ROUTE_VIEW | ROUTE_CONTENT, api_download),
    {"PUT", "/api/file", ROUTE_VOLUME | ROUTE_CHANGES, api_upload_end, api_upload_begin,
     api_upload_receive},
    POST("mkdir", ROUTE_VOLUME | ROUTE_CHANGES, api_mkdir),
    POST("rename", ROUTE_VOLUME | ROUTE_CHANGES, api_rename),

    GET("head", 0, api_head),
    GET("moment", ROUTE_VIEW, api_moment),
    GET("timeline", ROUTE_VIEW, api_timeline),
    GET("versions", ROUTE_VIEW, api_versions),
    GET("diff", ROUTE_VIEW, api_diff),

    POST("copy", ROUTE_VIEW | ROUTE_CHANGES, api_copy),
    POST("move", ROUTE_VIEW | ROUTE_CHANGES, api_move),
    POST("delete", ROUTE_VIEW | ROUTE_CHANGES, api_delete),
    POST("restore", ROUTE_VIEW | ROUTE_CHANGES, api_restore),
    GET("links", ROUTE_VOLUME, api_links),
    POST("clone", ROUTE_CHANGES, api_clone),
    POST("link", ROUTE_VOLUME | ROUTE_CHANGES, api_link),
    POST("sync", ROUTE_VOLUME | ROUTE_CHANGES, api_sync),
    GET("tasks", 0, api_tasks),
    GET("task", 0, api_task),
    POST("cancel", ROUTE_CHANGES, api_cancel),
};

int route_find(const char *method, const char *path, const struct route **route, struct error *err)
{
    bool known = false;
    method = strcmp(method, "HEAD") == 0 ? "GET" : method;
    for (size_t i = 0; i < COUNT_OF(routes); i++) {
        if (strcmp(routes[i].path, path) != 0) {
            continue;
        }
        known = true;
        if (strcmp(routes[i].method, method) == 0) {
            *route = &routes[i];
            return 0;
        }
    }
    return known ? error_set(err, ENOSYS, "%s does not take that method", path)
                 : error_set(err, ENOENT, "there is no such route");
}

int route_prepare(const struct route *route, struct exchange *exchange, struct error *err)
{
    if ((route->flags & ROUTE_CHANGES) && exchange->site->places.read_only) {
        return error_set(err, EROFS, "the server is read-only, because of its key or --read-only");
    }
    if (!(route->flags & ROUTE_VOLUME)) {
        return 0;
    }
    const char *id = exchange->site->places.home;
    int code = exchange_text(exchange, "volume", &id, err);
    code = code != 0 ? code : exchange_text(exchange, "path", &exchange->path, err);
    if (code == 0) {
        struct pool *pool = exchange->site->pool;
        bool past =
            !(route->flags & ROUTE_CHANGES) && json_get(exchange->arguments, "time") != NULL;
        code = past ? pool_borrow_past(pool, id, &exchange->loan, err)
                    : pool_borrow(pool, id, NULL, &exchange->loan, err);
    }
    if (code == 0 && (route->flags & ROUTE_VIEW) == ROUTE_VIEW) {
        code = exchange_view(exchange, "time", &exchange->view, err);
    }
    return code;
}
