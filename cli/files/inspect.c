/* ls and stat. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <time.h>

#include "base/text.h"
#include "cli/files/operands.h"
#include "cli/print.h"
#include "client/path.h"

struct stamp {
    char text[64];
};

/* Formats a file's time: as RFC 3339 in UTC if `exact`, and otherwise in local time. base/moment.h
 * cannot be used, because a file's times may lie far outside its range. */
static struct stamp stamp_of(struct varve_time time, bool exact)
{
    struct stamp stamp;
    struct tm parts;
    time_t seconds = time.seconds;
    if ((exact ? gmtime_r(&seconds, &parts) : localtime_r(&seconds, &parts)) == NULL) {
        snprintf(stamp.text, sizeof stamp.text, "@%" PRId64, time.seconds);
    } else if (exact) {
        size_t length = strftime(stamp.text, sizeof stamp.text, "%FT%T", &parts);
        snprintf(stamp.text + length, sizeof stamp.text - length, ".%09" PRIu32 "Z", time.nanos);
    } else {
        strftime(stamp.text, sizeof stamp.text, "%F %T", &parts);
    }
    return stamp;
}

/* Formats a mode as ls does: "drwxr-xr-x". */
static struct stamp mode_text(uint32_t mode)
{
    struct stamp out = {"?rwxrwxrwx"};
    out.text[0] = "?pc?d?b?-?l?s???"[(mode & S_IFMT) >> 12];
    for (unsigned i = 0; i < 9; i++) {
        if (!(mode & (S_IRUSR >> i))) {
            out.text[1 + i] = '-';
        }
        if (i % 3 == 2 && (mode & (S_ISUID >> (i / 3)))) {
            out.text[1 + i] = (out.text[1 + i] == 'x' ? "sst" : "SST")[i / 3];
        }
    }
    return out;
}

/* `target` may be NULL. */
static cJSON *json_of(const char *key, const char *name, const struct varve_stat *stat,
                      const char *target)
{
    cJSON *json = cJSON_CreateObject();
    json_add_bytes(json, key, slice_of_string(name));
    cJSON_AddStringToObject(json, "type", print_type_name(stat->mode));
    json_add_integer(json, "size", stat->size);
    json_add_integer(json, "allocated", stat->allocated);
    json_add_integer(json, "mode", stat->mode & ALLPERMS);
    json_add_integer(json, "uid", stat->uid);
    json_add_integer(json, "gid", stat->gid);
    json_add_integer(json, "nlink", stat->nlink);
    json_add_integer(json, "ino", stat->ino);
    json_add_integer(json, "rdev", stat->rdev);
    json_add_integer(json, "version", stat->version);
    cJSON_AddStringToObject(json, "atime", stamp_of(stat->atime, true).text);
    cJSON_AddStringToObject(json, "mtime", stamp_of(stat->mtime, true).text);
    cJSON_AddStringToObject(json, "ctime", stamp_of(stat->ctime, true).text);
    if (target != NULL) {
        json_add_bytes(json, "target", slice_of_string(target));
    }
    return json;
}

struct lister {
    const struct invocation *call;
    const struct operand *operand;
    bool long_form;
    struct json_array array;
    bool printed;
    struct error failure;
};

static void print_long(const char *name, const struct varve_stat *stat, const char *target)
{
    printf("%s %3" PRIu32 " %5" PRIu32 " %5" PRIu32 " %12" PRIu64 " %s ",
           mode_text(stat->mode).text, stat->nlink, stat->uid, stat->gid, stat->size,
           stamp_of(stat->mtime, false).text);
    print_name(name, target != NULL ? ' ' : '\n');
    if (target != NULL) {
        fputs("-> ", stdout);
        print_name(target, '\n');
    }
}

static bool print_entry(struct lister *lister, const char *name, const char *path,
                        const struct varve_stat *stat)
{
    const struct invocation *call = lister->call;
    if (invocation_has(call, S_ISDIR(stat->mode) ? "files" : "directories")) {
        return true;
    }
    char *target = NULL;
    if (S_ISLNK(stat->mode) && (call->json || lister->long_form) &&
        varve_read_link(lister->operand->handle, lister->operand->view, path, &target,
                        &lister->failure) != 0) {
        return false;
    }
    if (call->json) {
        print_element(&lister->array, json_of("name", name, stat, target));
    } else if (lister->long_form) {
        print_long(name, stat, target);
    } else {
        print_name(name, '\n');
    }
    lister->printed = true;
    free(target);
    return true;
}

static bool list_entry(void *arg, const char *name, const struct varve_stat *stat)
{
    struct lister *lister = arg;
    bool several = operands_are_several(lister->call, lister->call->operand_count);
    char *path = path_join(lister->operand->path, name);
    char *shown = path_join(several && lister->call->json ? lister->operand->text : "", name);
    bool go_on = print_entry(lister, shown, path, stat);
    free(shown);
    free(path);
    return go_on;
}

static int list_operand(const struct invocation *call, const struct operand *operand, void *arg,
                        struct error *err)
{
    struct lister *lister = arg;
    struct varve_stat stat, behind;
    lister->operand = operand;
    lister->failure.code = 0;
    int code =
        varve_stat(operand->handle, operand->view, operand->path, VARVE_NO_FOLLOW, &stat, err);
    if (code != 0) {
        return code;
    }
    if (S_ISLNK(stat.mode) && !lister->long_form &&
        varve_stat(operand->handle, operand->view, operand->path, 0, &behind, NULL) == 0 &&
        S_ISDIR(behind.mode)) {
        stat = behind;
    }
    if (!S_ISDIR(stat.mode)) {
        print_entry(lister, operand->text, operand->path, &stat);
    } else {
        if (!call->json && operands_are_several(call, call->operand_count)) {
            fputs(lister->printed ? "\n" : "", stdout);
            print_name(operand->text, ':');
            putchar('\n');
            lister->printed = true;
        }
        code = varve_list(operand->handle, operand->view, operand->path, NULL, list_entry, lister,
                          err);
    }
    if (lister->failure.code != 0) {
        *err = lister->failure;
        return err->code;
    }
    return code;
}

static int run_ls(const struct invocation *call, struct error *err)
{
    if (invocation_has(call, "files") && invocation_has(call, "directories")) {
        return error_set(err, ERROR_USAGE, "-f and -d exclude each other");
    }
    struct lister lister = {.call = call, .long_form = invocation_has(call, "long")};
    int code = operands_run(call, VARVE_READ_ONLY, list_operand, &lister, err);
    if (call->json && (code == 0 || lister.array.begun)) {
        print_array_end(&lister.array);
    }
    return code;
}

const struct command command_ls = {
    .name = "ls",
    .operands = "[PATH...]",
    .max_operands = OPERANDS_ANY,
    .summary = "list directories",
    .details =
        "Names come in the order of their bytes. A directory's size is its number of entries.",
    .examples = "varve ls -l /photos\nvarve ls -t '2 hours ago' /",
    .shared = TAKES_STORE | TAKES_TIME | TAKES_JSON,
    .options =
        (const struct command_option[]){
            {"long", 'l', NULL, "show mode, links, owner, group, size and time"},
            {"files", 'f', NULL, "leave out directories"},
            {"directories", 'd', NULL, "show only directories"},
            {"all", 'a', NULL, "show names that start with a dot, as is the default"},
            {0},
        },
    .run = run_ls,
};

static bool add_xattr(void *xattrs, const char *name, const void *value, size_t size)
{
    struct buffer key = {0};
    text_escape(&key, slice_of_string(name));
    json_add_bytes(xattrs, (const char *)key.data, slice_of(value, size));
    buffer_free(&key);
    return true;
}

static void print_stat(const char *path, const struct varve_stat *stat, const char *target,
                       const cJSON *xattrs)
{
    fputs("path:      ", stdout);
    print_name(path, '\n');
    printf("type:      %s\n", print_type_name(stat->mode));
    if (target != NULL) {
        fputs("target:    ", stdout);
        print_name(target, '\n');
    }
    if (S_ISCHR(stat->mode) || S_ISBLK(stat->mode)) {
        printf("device:    %u,%u\n", major(stat->rdev), minor(stat->rdev));
    }
    printf("size:      %" PRIu64 "\nallocated: %" PRIu64 "\n", stat->size, stat->allocated);
    printf("mode:      %04o (%s)\n", stat->mode & ALLPERMS, mode_text(stat->mode).text);
    printf("owner:     %" PRIu32 ":%" PRIu32 "\n", stat->uid, stat->gid);
    printf("links:     %" PRIu32 "\ninode:     %" PRIu64 "\n", stat->nlink, stat->ino);
    printf("version:   %" PRIu64 "\n", stat->version);
    printf("accessed:  %s\n", stamp_of(stat->atime, false).text);
    printf("modified:  %s\n", stamp_of(stat->mtime, false).text);
    printf("changed:   %s\n", stamp_of(stat->ctime, false).text);
    for (const cJSON *xattr = xattrs->child; xattr != NULL; xattr = xattr->next) {
        fputs("attribute: ", stdout);
        print_name(xattr->string, '=');
        print_name(xattr->valuestring, '\n');
    }
}

static int stat_operand(const struct invocation *call, const struct operand *operand, void *arg,
                        struct error *err)
{
    bool *printed = arg;
    struct varve *handle = operand->handle;
    struct varve_stat stat;
    char *target = NULL;
    cJSON *xattrs = cJSON_CreateObject();
    int code = varve_stat(handle, operand->view, operand->path, VARVE_NO_FOLLOW, &stat, err);
    if (code == 0 && S_ISLNK(stat.mode)) {
        code = varve_read_link(handle, operand->view, operand->path, &target, err);
    }
    if (code == 0) {
        code = varve_list_xattrs(handle, operand->view, operand->path, add_xattr, xattrs, err);
    }
    if (code == 0 && call->json) {
        cJSON *json = json_of("path", operand->path, &stat, target);
        cJSON_AddItemReferenceToObject(json, "xattrs", xattrs);
        print_json(json, "\n");
    } else if (code == 0) {
        fputs(*printed ? "\n" : "", stdout);
        print_stat(operand->path, &stat, target, xattrs);
        *printed = true;
    }
    cJSON_Delete(xattrs);
    free(target);
    return code;
}

static int run_stat(const struct invocation *call, struct error *err)
{
    bool printed = false;
    return operands_run(call, VARVE_READ_ONLY, stat_operand, &printed, err);
}

const struct command command_stat = {
    .name = "stat",
    .operands = "PATH...",
    .min_operands = 1,
    .max_operands = OPERANDS_ANY,
    .summary = "show the attributes of files",
    .details = "A symbolic link is described itself. --json prints one object a line.",
    .shared = TAKES_STORE | TAKES_TIME | TAKES_JSON,
    .run = run_stat,
};
