/* libvarve's commits, log, diff and restore. */
#include "node/commands/history.h"

#include <stdlib.h>

#include "base/memory.h"
#include "client/api/difference.h"
#include "client/api/stat.h"
#include "client/path.h"

/* Reads one item and passes it on, unless the cursor has failed. Returns false to stop. */
typedef bool item_fn(void *arg, struct cursor *cursor);

/* Asks for page after page. Frees the request's arguments. */
static int each_item(struct varve *handle, struct client_request request, item_fn *take, void *arg,
                     struct error *err)
{
    int code = 0;
    struct buffer page = {0};
    for (bool wanted = true; request.args != NULL;) {
        cJSON *result = NULL;
        page.size = 0;
        code = handle_command(handle, &request, &result, &page, err);
        struct cursor cursor = cursor_of(buffer_slice(&page));
        while (wanted && cursor_more(&cursor)) {
            wanted = take(arg, &cursor);
        }
        if (cursor.failed) {
            code = error_set(err, ERROR_MALFORMED, "the answer to %s is malformed", request.name);
        }
        request.args = code == 0 && wanted ? cJSON_Duplicate(json_get(result, "next"), true) : NULL;
        cJSON_Delete(result);
    }
    buffer_free(&page);
    return code;
}

/* Turns VARVE_PRESENT into a commit. */
static int settle(struct varve *handle, int64_t *view, struct error *err)
{
    struct varve_moment moment = {.commit = *view};
    int code = *view == VARVE_PRESENT ? varve_find_moment(handle, "now", &moment, err) : 0;
    *view = moment.commit;
    return code;
}

struct head_visitor {
    varve_head_fn *visit;
    void *arg;
};

static bool take_commit(void *arg, struct cursor *cursor)
{
    const struct head_visitor *visitor = arg;
    struct commit_item item = history_read_commit(cursor);
    char text[SIGNATURE_TEXT_SIZE];
    struct varve_head head = {
        .time = item.time,
        .previous = item.previous,
        .version = item.version,
        .replica = item.replica,
        .used = item.used,
        .inodes = item.inodes,
        .signature = signature_format(&item.root, text),
    };
    return !cursor->failed && visitor->visit(visitor->arg, &head);
}

int varve_list_commits(struct varve *handle, int64_t until, varve_head_fn *visit, void *arg,
                       varve_error *err)
{
    int code = settle(handle, &until, err);
    if (code != 0) {
        return code;
    }
    struct client_request request = {"history.commits", cJSON_CreateObject(), .flags = OP_ANY_NODE};
    json_add_i64(request.args, "until", until);
    return each_item(handle, request, take_commit, &(struct head_visitor){visit, arg}, err);
}

struct buckets {
    struct varve_bucket *items;
    size_t count;
};

static bool take_bucket(void *arg, struct cursor *cursor)
{
    struct buckets *buckets = arg;
    struct bucket_item item = history_read_bucket(cursor);
    cursor->failed |= item.index >= buckets->count;
    if (!cursor->failed) {
        buckets->items[item.index].commits += item.commits;
        buckets->items[item.index].last = item.last;
    }
    return true;
}

static bool take_first(void *arg, struct cursor *cursor)
{
    *(int64_t *)arg = history_read_bucket(cursor).last;
    return false;
}

static struct client_request timeline_request(int64_t from, int64_t to, uint64_t width)
{
    struct client_request request = {"history.timeline", cJSON_CreateObject(),
                                     .flags = OP_ANY_NODE};
    json_add_i64(request.args, "from", from);
    json_add_i64(request.args, "to", to);
    json_add_u64(request.args, "width", width);
    return request;
}

int varve_timeline(struct varve *handle, int64_t from, int64_t to, struct varve_bucket *buckets,
                   size_t count, varve_error *err)
{
    int code = settle(handle, &to, err);
    if (code == 0 && from == 0) {
        from = to;
        code = each_item(handle, timeline_request(0, to, 1), take_first, &from, err);
    }
    if (code == 0 && (count < 1 || count > VARVE_TIMELINE_MAX || from < 0 || from > to)) {
        code = error_set(err, EINVAL,
                         "a timeline has 1 to %d buckets, and starts no later than it ends",
                         VARVE_TIMELINE_MAX);
    }
    if (code != 0) {
        return code;
    }
    uint64_t width = (uint64_t)(to - from) / count + 1;
    for (size_t i = 0; i < count; i++) {
        uint64_t start = (uint64_t)from + i * width;
        buckets[i] = (struct varve_bucket){.start = (int64_t)MIN(start, (uint64_t)INT64_MAX)};
    }
    return each_item(handle, timeline_request(from, to, width), take_bucket,
                     &(struct buckets){buckets, count}, err);
}

/* Adds `path` with the symbolic links on the way to it resolved, as far as the view allows. */
static void add_path(struct varve *handle, int64_t view, cJSON *args, const char *key,
                     const char *path)
{
    struct place place;
    struct buffer canonical = {0};
    bool resolved =
        path_canonical(handle, view, path, PATH_MAY_BE_NEW, &place, &canonical, NULL) == 0;
    json_add_bytes(args, key, slice_of_string(resolved ? (const char *)canonical.data : path));
    buffer_free(&canonical);
}

struct version_visitor {
    varve_version_fn *visit;
    void *arg;
    bool any;
};

static bool take_version(void *arg, struct cursor *cursor)
{
    struct version_visitor *visitor = arg;
    struct slice path;
    struct file_version item = history_read_version(cursor, &path);
    char text[SIGNATURE_TEXT_SIZE];
    char *path_text = slice_to_string(path);
    struct varve_version version = {
        .time = item.time,
        .removed = item.removed,
        .path = path_text,
        .signature = signature_format(&item.signature, text),
    };
    stat_from_attributes(&item.attributes, &version.stat);
    visitor->any = true;
    bool wanted = !cursor->failed && visitor->visit(visitor->arg, &version);
    free(path_text);
    return wanted;
}

int varve_log(struct varve *handle, int64_t view, const char *path, varve_version_fn *visit,
              void *arg, varve_error *err)
{
    int code = settle(handle, &view, err);
    if (code != 0) {
        return code;
    }
    struct client_request request = {"history.log", cJSON_CreateObject(), .view = view};
    add_path(handle, view, request.args, "path", path);
    struct version_visitor visitor = {visit, arg, false};
    code = each_item(handle, request, take_version, &visitor, err);
    if (code == 0 && !visitor.any) {
        return error_set(err, ENOENT, "%s: no retained commit has such a path", path);
    }
    return code;
}

struct difference_visitor {
    varve_difference_fn *visit;
    void *arg;
};

static bool take_difference(void *arg, struct cursor *cursor)
{
    const struct difference_visitor *visitor = arg;
    struct difference item = history_read_difference(cursor);
    return !cursor->failed && difference_tell(&item, visitor->visit, visitor->arg);
}

int varve_diff(struct varve *handle, int64_t from, int64_t to, const char *path,
               varve_difference_fn *visit, void *arg, varve_error *err)
{
    int code = settle(handle, &from, err);
    if (code == 0) {
        code = settle(handle, &to, err);
    }
    if (code != 0) {
        return code;
    }
    struct client_request request = {"history.diff", cJSON_CreateObject(), .view = MAX(from, to)};
    json_add_i64(request.args, "from", from);
    json_add_i64(request.args, "to", to);
    if (path != NULL) {
        add_path(handle, to, request.args, "path", path);
    }
    return each_item(handle, request, take_difference, &(struct difference_visitor){visit, arg},
                     err);
}

int varve_restore(struct varve *handle, int64_t view, const char *path, const char *to,
                  struct varve_restored *restored, varve_error *err)
{
    int code = settle(handle, &view, err);
    if (code != 0) {
        return code;
    }
    struct client_request request = {"tree.restore", cJSON_CreateObject(), .flags = OP_ONCE};
    json_add_i64(request.args, "commit", view);
    add_path(handle, view, request.args, "path", path);
    if (to != NULL) {
        add_path(handle, VARVE_PRESENT, request.args, "to", to[0] != '\0' ? to : "/");
    }
    cJSON *result = NULL;
    code = handle_command(handle, &request, &result, NULL, err);
    if (restored != NULL) {
        *restored = (struct varve_restored){0};
        json_get_i64(result, "commit", &restored->commit);
        json_get_u64(result, "written", &restored->written);
        json_get_u64(result, "removed", &restored->removed);
    }
    cJSON_Delete(result);
    return code;
}

int handle_reset(struct varve *handle, int64_t *commit, struct error *err)
{
    cJSON *result = NULL;
    int code = handle_command(handle, &(struct client_request){"tree.reset", .flags = OP_ONCE},
                              &result, NULL, err);
    *commit = 0;
    json_get_i64(result, "commit", commit);
    cJSON_Delete(result);
    return code;
}

int varve_reset(struct varve *handle, varve_error *err)
{
    int64_t commit;
    return handle_reset(handle, &commit, err);
}
