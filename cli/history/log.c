/* log: the versions of a path, or the commits of a volume. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/civil_time.h"
#include "base/memory.h"
#include "base/moment.h"
#include "base/runtime.h"
#include "base/units.h"
#include "cli/opened.h"
#include "cli/print.h"

#define ROW "%-*s  %7s  %10s  "
#define NUMBER_SIZE 24

struct listing {
    bool json;
    int time_width;
    uint64_t limit;
    uint64_t count;
    struct json_array array;
};

static cJSON *json_of(int64_t time, uint64_t version, uint64_t size, const char *signature)
{
    cJSON *json = cJSON_CreateObject();
    cJSON_AddStringToObject(json, "time", moment_format(time).text);
    json_add_integer(json, "version", version);
    json_add_integer(json, "size", size);
    cJSON_AddStringToObject(json, "signature", signature);
    return json;
}

/* Returns the width of the TIME column. A time with an offset is wider than one in UTC, and a zone
 * may have an offset for only half of the year. */
static int time_width(void)
{
    int64_t now = moment_now(), half_a_year = NANOS_PER_SECOND * SECONDS_PER_DAY * 182;
    return (int)MAX(strlen(print_time(now).text), strlen(print_time(now - half_a_year).text));
}

static void print_row_start(const struct listing *listing, int64_t time, uint64_t version,
                            const char *size)
{
    char number[NUMBER_SIZE];
    snprintf(number, sizeof number, "%" PRIu64, version);
    printf(ROW, listing->time_width, print_time(time).text, number, size);
}

static bool wants_more(struct listing *listing)
{
    return ++listing->count < listing->limit && !ferror(stdout);
}

static bool print_commit(void *arg, const struct varve_head *head)
{
    struct listing *listing = arg;
    if (listing->json) {
        cJSON *json = json_of(head->time, head->version, head->used, head->signature);
        json_add_integer(json, "inodes", head->inodes);
        json_add_integer(json, "node", head->replica);
        print_element(&listing->array, json);
        return wants_more(listing);
    }
    if (listing->count == 0) {
        printf(ROW "INODES\n", listing->time_width, "TIME", "VERSION", "USED");
    }
    print_row_start(listing, head->time, head->version, units_format_size(head->used).text);
    printf("%" PRIu64 "\n", head->inodes);
    return wants_more(listing);
}

static bool print_version(void *arg, const struct varve_version *version)
{
    struct listing *listing = arg;
    const struct varve_stat *stat = &version->stat;
    if (listing->json) {
        cJSON *json = json_of(version->time, stat->version, stat->size, version->signature);
        json_add_bytes(json, "path", slice_of_string(version->path));
        cJSON_AddStringToObject(json, "type", print_type_name(stat->mode));
        if (version->removed != 0) {
            cJSON_AddStringToObject(json, "removed", moment_format(version->removed).text);
        }
        print_element(&listing->array, json);
        return wants_more(listing);
    }
    if (listing->count == 0) {
        printf(ROW "PATH\n", listing->time_width, "TIME", "VERSION", "SIZE");
    }
    if (version->removed != 0) {
        printf(ROW "(removed)\n", listing->time_width, print_time(version->removed).text, "-", "-");
    }
    print_row_start(listing, version->time, stat->version,
                    S_ISDIR(stat->mode) ? "-" : units_format_size(stat->size).text);
    print_name(version->path, '\n');
    return wants_more(listing);
}

/* Finds the newest commit. With no leader it warns and uses the named node's newest, so that users
 * can still find the times that are readable. */
static int find_newest(struct varve *handle, int64_t *view, struct error *err)
{
    struct varve_moment now;
    int code = varve_find_moment(handle, "now", &now, err);
    *view = now.commit;
    if (code == ETIMEDOUT && varve_newest_commit(handle, view, NULL) == 0) {
        command_report(err);
        return 0;
    }
    return code;
}

static int print_log(const struct invocation *call, const struct opened *opened, struct error *err)
{
    struct listing listing = {.json = call->json, .time_width = time_width(), .limit = UINT64_MAX};
    const char *limit = invocation_value(call, "limit");
    if (limit != NULL && units_parse_count(limit, 1, UINT64_MAX, &listing.limit, err) != 0) {
        error_prefix(err, "--limit");
        return ERROR_USAGE;
    }
    int64_t view = opened->view;
    int code = view == VARVE_PRESENT ? find_newest(opened->handle, &view, err) : 0;
    if (code == 0 && call->operand_count == 0) {
        code = varve_list_commits(opened->handle, view, print_commit, &listing, err);
    } else if (code == 0) {
        char *path = opened_path(opened, call->operands[0]);
        code = varve_log(opened->handle, view, path, print_version, &listing, err);
        free(path);
    }
    if (listing.array.begun) {
        print_array_end(&listing.array);
    }
    return code;
}

static int run_log(const struct invocation *call, struct error *err)
{
    unsigned flags = VARVE_READ_ONLY | (call->operand_count == 0 ? VARVE_ALLOW_LOCKED : 0);
    return opened_run(call, flags, print_log, err);
}

const struct command command_log = {
    .name = "log",
    .operands = "[PATH]",
    .max_operands = 1,
    .summary = "list the versions of a path, or all commits",
    .details = "The newest comes first, and each time is valid for -t. A path is followed through "
               "renames, and through editors that save by replacing the file. It need not exist "
               "any more.\n"
               "With -t, the list starts at that moment.",
    .examples = "varve log /notes.txt\nvarve log -n 10",
    .shared = TAKES_STORE | TAKES_TIME | TAKES_JSON,
    .options =
        (const struct command_option[]){{"limit", 'n', "COUNT", "list at most so many"}, {0}},
    .run = run_log,
};
