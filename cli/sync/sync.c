/* clone, link and sync. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "base/moment.h"
#include "cli/opened.h"
#include "cli/passphrase.h"
#include "cli/print.h"
#include "cli/sync/sync_summary.h"
#include "cli/table.h"

#define DRY_RUN_OPTION                                                                             \
    {                                                                                              \
        "dry-run", 'n', NULL, "tell what would move, and change nothing"                           \
    }
#define VERBOSE_OPTION                                                                             \
    {                                                                                              \
        "verbose", 'v', NULL, "list every path that moves"                                         \
    }

static int run_clone(const struct invocation *call, struct error *err)
{
    const char *url = call->operands[0];
    const char *disk = call->operands[1];
    struct varve_options access = {0};
    int code = opened_options(call, &access, err);
    if (code != 0) {
        return code;
    }
    struct varve_synced synced;
    struct summary summary;
    char *passphrase = NULL;
    struct varve_sync_options options = summary_start(&summary, call, "cloning");
    code = varve_clone(url, disk, &access, &options, &synced, err);
    if (code == ERROR_LOCKED) {
        meter_stop(&summary.meter);
        code = passphrase_read(call->passphrase_file, url, &passphrase, err);
        meter_start(&summary.meter, "cloning");
        access.passphrase = passphrase;
        code = code != 0 ? code : varve_clone(url, disk, &access, &options, &synced, err);
    }
    if (code == 0) {
        summary_add(&summary, url, &synced);
    }
    summary_finish(&summary, code);
    passphrase_free(passphrase);
    return code;
}

struct link_listing {
    bool json;
    struct json_array array;
    struct table table;
};

static bool print_link(void *arg, const struct varve_remote *remote)
{
    struct link_listing *listing = arg;
    if (listing->json) {
        cJSON *json = cJSON_CreateObject();
        json_add_bytes(json, "url", slice_of_string(remote->url));
        cJSON_AddItemToObject(json, "synced",
                              remote->synced != 0
                                  ? cJSON_CreateString(moment_format(remote->synced).text)
                                  : cJSON_CreateNull());
        cJSON_AddBoolToObject(json, "changed", remote->changed);
        print_element(&listing->array, json);
        return true;
    }
    if (listing->table.count == 0) {
        listing->table = table_with_headings("VOLUME SYNCED DISK");
    }
    table_add(&listing->table, "%s", remote->url);
    table_add(&listing->table, "%s",
              remote->synced != 0 ? moment_format_local(remote->synced).text : "never");
    table_add(&listing->table, "%s", remote->changed ? "changed since" : "unchanged");
    return true;
}

static int list_links(const struct invocation *call, const struct opened *opened, struct error *err)
{
    struct link_listing listing = {.json = call->json};
    int code = varve_list_links(opened->handle, print_link, &listing, err);
    if (code == 0 && call->json) {
        print_array_end(&listing.array);
    } else if (listing.table.count > 0) {
        table_finish(&listing.table);
    }
    return code;
}

static int remove_link(const struct invocation *call, const struct opened *opened,
                       struct error *err)
{
    return varve_unlink(opened->handle, call->operands[0], err);
}

static int add_link(const struct invocation *call, const struct opened *opened, struct error *err)
{
    struct summary summary;
    struct varve_synced synced;
    struct varve_sync_options options = summary_start(&summary, call, "linking");
    int code = varve_link(opened->handle, call->operands[0], &options, &synced, err);
    if (code == 0) {
        summary_add(&summary, call->operands[0], &synced);
    }
    summary_finish(&summary, code);
    return code;
}

static unsigned opening_flags(const struct invocation *call)
{
    return invocation_has(call, "dry-run") ? VARVE_READ_ONLY : 0;
}

static int run_link(const struct invocation *call, struct error *err)
{
    if (!invocation_has(call, "remove")) {
        return call->operand_count == 0
                   ? opened_run(call, VARVE_READ_ONLY | VARVE_ALLOW_LOCKED, list_links, err)
                   : opened_run(call, opening_flags(call), add_link, err);
    }
    if (call->operand_count == 0 || invocation_has(call, "dry-run")) {
        return error_set(err, ERROR_USAGE, "--remove takes the URL of a link, and no --dry-run");
    }
    return opened_run(call, VARVE_ALLOW_LOCKED, remove_link, err);
}

struct urls {
    char **items;
    size_t count;
};

static bool add_url(void *arg, const struct varve_remote *remote)
{
    struct urls *urls = arg;
    *ARRAY_PUSH(urls->items, urls->count) = memory_string(remote->url);
    return true;
}

static bool brought_news(const struct varve_synced *synced)
{
    const struct varve_flow *flow = &synced->received;
    return flow->added + flow->changed + flow->renamed + flow->removed > 0;
}

/* One volume's failure does not stop the others. What a later one brings goes to the earlier ones
 * in a second pass. */
static int sync_all(struct varve *disk, struct urls *urls, struct summary *summary,
                    const struct varve_sync_options *options, struct error *err)
{
    int failure = 0;
    size_t stale = 0;
    for (size_t turn = 0; failure != ECANCELED && turn < urls->count + stale; turn++) {
        char **url = &urls->items[turn % urls->count];
        struct varve_synced synced;
        if (*url == NULL) {
            continue;
        }
        int code = varve_sync(disk, *url, options, &synced, err);
        if (code == 0 || synced.unsent > 0) {
            summary_add(summary, *url, &synced);
            stale = turn < urls->count && brought_news(&synced) && !options->dry_run ? turn : stale;
        }
        if (code != 0) {
            meter_clear(&summary->meter);
            command_report(err);
            free(*url);
            *url = NULL;
            failure = code;
        }
    }
    err->message[0] = '\0';
    return failure;
}

static int read_policy(const struct invocation *call, uint32_t *policy, struct error *err)
{
    const char *text = invocation_value(call, "on-conflict");
    *policy = text != NULL && strcmp(text, "server") == 0 ? VARVE_SERVER_WINS : VARVE_KEEP_BOTH;
    if (text != NULL && *policy == VARVE_KEEP_BOTH && strcmp(text, "keep-both") != 0) {
        return error_set(err, ERROR_USAGE, "--on-conflict is keep-both or server, not '%s'", text);
    }
    return 0;
}

static int sync_disk(const struct invocation *call, const struct opened *opened, struct error *err)
{
    struct urls urls = {0};
    struct summary summary;
    struct varve_sync_options options = summary_start(&summary, call, "syncing");
    int code = read_policy(call, &options.on_conflict, err);
    if (code == 0 && call->operand_count > 0) {
        add_url(&urls, &(struct varve_remote){.url = call->operands[0]});
    } else if (code == 0) {
        code = varve_list_links(opened->handle, add_url, &urls, err);
    }
    if (code == 0 && urls.count == 0) {
        code = error_set(err, ENOTCONN, "%s: it is not linked to a volume; see 'varve link'",
                         call->store);
    }
    options.discard_local = invocation_has(call, "discard-local");
    if (code == 0 && options.discard_local && urls.count > 1) {
        code =
            error_set(err, ERROR_USAGE,
                      "%s: it has several links; name the one that it should equal", call->store);
    }
    code = code != 0 ? code : sync_all(opened->handle, &urls, &summary, &options, err);
    summary_finish(&summary, code);
    for (size_t i = 0; i < urls.count; i++) {
        free(urls.items[i]);
    }
    free(urls.items);
    return code;
}

static int run_sync(const struct invocation *call, struct error *err)
{
    uint32_t policy = 0;
    int code = read_policy(call, &policy, err);
    return code != 0 ? code : opened_run(call, opening_flags(call), sync_disk, err);
}

const struct command command_clone = {
    .name = "clone",
    .operands = "URL DISK",
    .min_operands = 2,
    .max_operands = 2,
    .summary = "download a volume as a disk that stays linked to it",
    .details = "The disk gets the volume's present tree, its settings and its passphrase, but not "
               "its history. A clone that was cut off goes on when it is run again.",
    .examples = "varve clone varve://node1:7400/projects laptop.varve",
    .shared = TAKES_STORE | TAKES_JSON,
    .options = (const struct command_option[]){DRY_RUN_OPTION, VERBOSE_OPTION, {0}},
    .run = run_clone,
};

const struct command command_link = {
    .name = "link",
    .operands = "[URL]",
    .max_operands = 1,
    .summary = "bind a disk to a volume, or list its links",
    .details = "A volume that is missing is made, and the disk is uploaded to one that is empty. "
               "With any other, the next sync joins the two trees.\n"
               "A disk may have several links. Link it again to give a cluster's new address.",
    .examples =
        "varve link -s laptop.varve varve://node1:7400/projects\nvarve link -s laptop.varve",
    .shared = TAKES_STORE | TAKES_JSON,
    .options =
        (const struct command_option[]){
            {"remove", 0, NULL, "forget the link"}, DRY_RUN_OPTION, VERBOSE_OPTION, {0}},
    .run = run_link,
};

const struct command command_sync = {
    .name = "sync",
    .operands = "[URL]",
    .max_operands = 1,
    .summary = "exchange changes between a disk and its volumes",
    .details =
        "Merges the disk's changes into the volume, in one commit, and makes the disk match "
        "the result. Without URL it does so for every link. Unmount the disk first.\n"
        "Conflicts are listed. With keep-both the disk's version gets a name such as "
        "notes.conflict-20150915-124028.txt; with server it stays only in the disk's "
        "history.\n"
        "With a key for reading, the disk receives and keeps its own changes, and the command "
        "fails because they were not sent.\n"
        "A sync that was cut off goes on when it is run again.",
    .examples = "varve sync -s laptop.varve --dry-run\nvarve sync -s laptop.varve",
    .shared = TAKES_STORE | TAKES_JSON,
    .options =
        (const struct command_option[]){
            {"on-conflict", 0, "keep-both|server", "what a conflict keeps (default: keep-both)"},
            {"discard-local", 0, NULL,
             "make the disk equal to the volume; its changes stay in its history"},
            DRY_RUN_OPTION,
            VERBOSE_OPTION,
            {0}},
    .run = run_sync,
};
