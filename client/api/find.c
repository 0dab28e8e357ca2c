/* The client's side of the search, which runs on the node (node/commands/find.h). */
#include "client/path.h"

struct search {
    struct varve *handle;
    int64_t view;
    uint64_t ino;
    const struct varve_query *query;
    varve_match_fn *visit;
    void *arg;

    struct buffer path; /* the directory's, with a last slash, and then a match's */
    size_t directory_size;
    struct buffer resume;
    struct varve_progress progress;
    bool more;
};

static cJSON *arguments_of(const struct search *search)
{
    uint64_t flags = search->query->flags;
    cJSON *args = cJSON_CreateObject();
    json_add_u64(args, "ino", search->ino);
    json_add_bytes(args, "pattern", slice_of_string(search->query->pattern));
    cJSON_AddBoolToObject(args, "ignore_case", (flags & VARVE_FIND_IGNORE_CASE) != 0);
    cJSON_AddBoolToObject(args, "regex", (flags & VARVE_FIND_REGEX) != 0);
    cJSON_AddBoolToObject(args, "no_recurse", (flags & VARVE_FIND_NO_RECURSE) != 0);
    return args;
}

static int visit_records(struct search *search, struct slice records, struct error *err)
{
    struct cursor cursor = cursor_of(records);
    search->resume.size = 0;
    search->more = false;
    while (cursor_more(&cursor)) {
        uint32_t type = (uint32_t)cursor_varint(&cursor);
        struct slice below = cursor_slice(&cursor);
        if (cursor.failed || below.size == 0) {
            return error_set(err, ERROR_MALFORMED, "the node's answer to a search is malformed");
        }
        if (type == 0) {
            buffer_append(&search->resume, below.data, below.size);
            search->more = true;
            break;
        }
        search->path.size = search->directory_size;
        buffer_append(&search->path, below.data, below.size);
        buffer_put_u8(&search->path, '\0');
        if (!search->visit(search->arg, (const char *)search->path.data, type)) {
            break;
        }
    }
    return 0;
}

static int next_page(struct search *search, struct error *err)
{
    struct client_request request = {
        .name = "tree.find",
        .args = arguments_of(search),
        .data = buffer_slice(&search->resume),
        .view = search->view,
    };
    cJSON *result = NULL;
    struct buffer records = {0};
    uint64_t tried = 0;
    int code = handle_command(search->handle, &request, &result, &records, err);
    code = code != 0 ? code : visit_records(search, buffer_slice(&records), err);
    json_get_u64(result, "tried", &tried);
    search->progress.items += tried;
    cJSON_Delete(result);
    buffer_free(&records);
    varve_progress_fn *progress = search->query->progress;
    if (code == 0 && progress != NULL && !progress(search->arg, &search->progress) &&
        search->more) {
        code = error_on(err, ECANCELED, "search");
    }
    return code;
}

int varve_find(struct varve *handle, int64_t view, const char *path,
               const struct varve_query *query, varve_match_fn *visit, void *arg, varve_error *err)
{
    struct varve_moment moment = {.commit = view};
    int code = view == VARVE_PRESENT ? varve_find_moment(handle, "now", &moment, err) : 0;
    struct search search = {
        .handle = handle, .view = moment.commit, .query = query, .visit = visit, .arg = arg};
    struct place place;
    code = code != 0 ? code
                     : path_resolve_directory(handle, search.view, path, &place, &search.path, err);
    if (code == 0) {
        buffer_printf(&search.path, "%s", search.path.size > 1 ? "/" : "");
        search.directory_size = search.path.size;
        search.ino = place.attributes.ino;
        search.more = true;
    }
    while (code == 0 && search.more) {
        code = next_page(&search, err);
    }
    buffer_free(&search.resume);
    buffer_free(&search.path);
    return code;
}
