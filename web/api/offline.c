/* Disks that follow a volume: their links, and the tasks that clone, link and sync. */
#include <stdlib.h>

#include "client/location.h"
#include "web/routes.h"
#include "web/tasks.h"
#include "web/values.h"

#define CONFLICTS_MAX 1000

static bool add_link(void *links, const struct varve_remote *remote)
{
    cJSON *json = value_append(links);
    value_add_text(json, "url", remote->url);
    value_add_time(json, "synced", remote->synced);
    cJSON_AddBoolToObject(json, "changed", remote->changed);
    return true;
}

int api_links(struct exchange *exchange, struct error *err)
{
    return varve_list_links(exchange->loan.handle, add_link,
                            cJSON_AddArrayToObject(exchange->result, "links"), err);
}

static void add_conflict(void *arg, const struct varve_conflict *conflict)
{
    const struct task_work *work = arg;
    cJSON *conflicts = json_get(work->result, "conflicts");
    if (cJSON_GetArraySize(conflicts) < CONFLICTS_MAX) {
        cJSON *json = value_append(conflicts);
        value_add_text(json, "path", conflict->path);
        value_add_text(json, "reason", conflict->reason);
        if (conflict->kept_as != NULL) {
            value_add_text(json, "kept_as", conflict->kept_as);
        }
    }
}

static void add_flow(cJSON *result, const char *key, const struct varve_flow *flow)
{
    cJSON *json = cJSON_AddObjectToObject(result, key);
    json_add_integer(json, "added", flow->added);
    json_add_integer(json, "changed", flow->changed);
    json_add_integer(json, "renamed", flow->renamed);
    json_add_integer(json, "removed", flow->removed);
    json_add_integer(json, "bytes", flow->bytes);
}

typedef int transfer_fn(struct task_work *work, const char *url,
                        const struct varve_sync_options *options, struct varve_synced *synced,
                        struct error *err);

static int run_transfer(struct task_work *work, transfer_fn *transfer, struct error *err)
{
    const struct varve_options access = places_options(&work->site->places);
    const struct varve_sync_options options = {
        .key_file = access.key_file,
        .given_key_only = true, /* A disk could name any file on the host. */
        .timeout_ms = access.timeout_ms,
        .on_conflict =
            json_get_flag(work->arguments, "server_wins") ? VARVE_SERVER_WINS : VARVE_KEEP_BOTH,
        .progress = work_report,
        .conflict = add_conflict,
        .arg = work,
    };
    struct varve_synced synced = {0};
    struct buffer url = {0};
    cJSON_AddArrayToObject(work->result, "conflicts");
    int code = value_get_text(work->arguments, "url", &url, err);
    code = code != 0 ? code : transfer(work, (const char *)url.data, &options, &synced, err);
    buffer_free(&url);
    add_flow(work->result, "sent", &synced.sent);
    add_flow(work->result, "received", &synced.received);
    json_add_integer(work->result, "conflict_count", synced.conflicts);
    cJSON_AddBoolToObject(work->result, "deferred", synced.deferred);
    cJSON_AddBoolToObject(work->result, "rolled_back", synced.rolled_back);
    /* The pool must learn of the disk's newest commit, also after a failure. */
    int64_t commit;
    int outcome =
        work->loan.handle != NULL ? loan_commit(&work->loan, &commit, code == 0 ? err : NULL) : 0;
    return code != 0 ? code : outcome;
}

static int clone_disk(struct task_work *work, const char *url,
                      const struct varve_sync_options *options, struct varve_synced *synced,
                      struct error *err)
{
    struct varve_options access = places_options(&work->site->places);
    access.passphrase = json_get_string(work->arguments, "passphrase");
    struct buffer id = {0};
    char *disk = NULL;
    int code = value_get_text(work->arguments, "volume", &id, err);
    code = code != 0 ? code : places_locate(&work->site->places, (const char *)id.data, &disk, err);
    if (code == 0 && location_kind(disk) != VARVE_DISK) {
        code = error_set(err, EINVAL, "'volume' must name a new disk, as " PLACE_DISK "NAME.varve");
    }
    code = code != 0 ? code : varve_clone(url, disk, &access, options, synced, err);
    if (code == 0) {
        code = pool_borrow(work->site->pool, (const char *)id.data, access.passphrase, &work->loan,
                           err);
    }
    free(disk);
    buffer_free(&id);
    return code;
}

static int link_disk(struct task_work *work, const char *url,
                     const struct varve_sync_options *options, struct varve_synced *synced,
                     struct error *err)
{
    return varve_link(work->loan.handle, url, options, synced, err);
}

static int sync_disk(struct task_work *work, const char *url,
                     const struct varve_sync_options *options, struct varve_synced *synced,
                     struct error *err)
{
    return varve_sync(work->loan.handle, url, options, synced, err);
}

static int run_clone(struct task_work *work, struct error *err)
{
    return run_transfer(work, clone_disk, err);
}

static int run_link(struct task_work *work, struct error *err)
{
    return run_transfer(work, link_disk, err);
}

static int run_sync(struct task_work *work, struct error *err)
{
    return run_transfer(work, sync_disk, err);
}

/* Starts a task after checking that `url` names a cluster. libvarve would take anything else as a
 * path on the host. */
static int start(struct exchange *exchange, const char *kind, work_fn *run, struct error *err)
{
    const char *url = NULL;
    int code = exchange_text(exchange, "url", &url, err);
    if (code == 0 && location_kind(url) != VARVE_CLUSTER) {
        return error_set(err, EINVAL, "name the volume as varve://HOST:PORT/VOLUME");
    }
    return code != 0 ? code : tasks_start(exchange, kind, run, err);
}

int api_clone(struct exchange *exchange, struct error *err)
{
    return start(exchange, "clone", run_clone, err);
}

int api_link(struct exchange *exchange, struct error *err)
{
    return start(exchange, "link", run_link, err);
}

int api_sync(struct exchange *exchange, struct error *err)
{
    return start(exchange, "sync", run_sync, err);
}
