/* Directories and the names in them. */
#include <stdlib.h>
#include <sys/stat.h>

#include "web/api/access.h"
#include "web/routes.h"
#include "web/values.h"

#define PAGE_ENTRIES_MAX 5000

static void add_stat(cJSON *json, const struct varve_stat *stat)
{
    value_add_type(json, stat->mode);
    json_add_integer(json, "size", stat->size);
    cJSON_AddNumberToObject(json, "modified", (double)stat->mtime.seconds);
}

struct page {
    cJSON *entries;
    uint64_t room;
    bool more;
};

static bool add_entry(void *arg, const char *name, const struct varve_stat *stat)
{
    struct page *page = arg;
    page->more = page->room == 0;
    if (!page->more) {
        cJSON *entry = value_append(page->entries);
        value_add_text(entry, "name", name);
        add_stat(entry, stat);
        page->room--;
    }
    return !page->more;
}

int api_list(struct exchange *exchange, struct error *err)
{
    struct page page = {cJSON_AddArrayToObject(exchange->result, "entries"), PAGE_ENTRIES_MAX,
                        false};
    const char *after = "";
    int code = exchange_text(exchange, "after", &after, err);
    code = code != 0 ? code : exchange_count(exchange, "limit", PAGE_ENTRIES_MAX, &page.room, err);
    if (code == 0) {
        code = varve_list(exchange->loan.handle, exchange->view, exchange->path, after, add_entry,
                          &page, err);
    }
    cJSON_AddBoolToObject(exchange->result, "more", page.more);
    value_add_time(exchange->result, "time", exchange->view);
    return code;
}

int api_stat(struct exchange *exchange, struct error *err)
{
    struct varve *handle = exchange->loan.handle;
    struct varve_stat stat;
    unsigned flags = exchange_flag(exchange, "follow") ? 0 : VARVE_NO_FOLLOW;
    int code = varve_stat(handle, exchange->view, exchange->path, flags, &stat, err);
    if (code != 0) {
        return code;
    }
    add_stat(exchange->result, &stat);
    json_add_integer(exchange->result, "mode", stat.mode & ALLPERMS);
    json_add_integer(exchange->result, "version", stat.version);
    value_add_time(exchange->result, "time", exchange->view);
    if (S_ISLNK(stat.mode)) {
        char *target = NULL;
        code = varve_read_link(handle, exchange->view, exchange->path, &target, err);
        value_add_text(exchange->result, "target", code == 0 ? target : "");
        free(target);
    }
    return code;
}

int api_mkdir(struct exchange *exchange, struct error *err)
{
    unsigned flags = exchange_flag(exchange, "parents") ? VARVE_PARENTS : 0;
    uint32_t mode = access_directory_mode(exchange->loan.handle, exchange->path);
    int code = varve_mkdir(exchange->loan.handle, exchange->path, mode, flags, err);
    return code != 0 ? code : exchange_commit(exchange, err);
}

int api_rename(struct exchange *exchange, struct error *err)
{
    const char *to = NULL;
    int code = exchange_text(exchange, "to", &to, err);
    code = code != 0 ? code : varve_rename(exchange->loan.handle, exchange->path, to, 0, err);
    return code != 0 ? code : exchange_commit(exchange, err);
}
