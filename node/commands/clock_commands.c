#include "node/commands/clock_commands.h"

#include <stdlib.h>

#include "base/memory.h"
#include "base/moment.h"
#include "fs/format/records.h"
#include "fs/history/retime.h"
#include "node/engine/volume/collector.h"

/* Each is a record of about 1 KiB, and the records of one step are limited. */
#define COMMITS_PER_STEP 1024

struct retiming {
    struct live_volume *live;
    bool dry_run;
    struct retime retime;
};

static void run_clock(struct call *call)
{
    json_add_i64(call->result, "clock", call->env->ops->wall(call->env));
    call_finish(call, NULL);
}

/* A disk's link names commits by their times, and the volume at its other end has their hashes. */
static int refuse_link(void *arg, struct slice key, struct slice value, struct error *err)
{
    (void)arg, (void)key, (void)value;
    return error_set(err, EBUSY,
                     "the disk is linked to a volume: sync it, run `varve link --remove`, and link "
                     "it again afterwards");
}

static int begin(struct retiming *retiming, const struct job_step *step, struct error *err)
{
    struct retime *retime = &retiming->retime;
    retime->now = step->wall;
    int code = retime_begin(retime, step->volume, err);
    if (code != 0 || retime->ended || retiming->dry_run) {
        return code;
    }
    if (step->pin_count > 0 && step->pins[step->pin_count - 1] > retime->from) {
        return error_set(err, EBUSY, "a mount is showing the commit of %s: leave that view first",
                         moment_format(step->pins[step->pin_count - 1]).text);
    }
    struct record_key anchors = record_key(step->volume->id, RECORD_ANCHOR);
    return records_each(step->volume->store, record_key_slice(&anchors), refuse_link, NULL, err);
}

static int retime_some(void *arg, struct job_step *step, struct error *err)
{
    struct retiming *retiming = arg;
    struct retime *retime = &retiming->retime;
    int code = retime->from == 0 ? begin(retiming, step, err) : 0;
    if (code == 0 && !retime->ended) {
        code = retime_step(retime, step->volume, retiming->dry_run ? NULL : step->packer,
                           COMMITS_PER_STEP, &step->next, err);
    }
    step->more = !retime->ended;
    if (code != 0 || step->more) {
        return code;
    }
    step->retimed = retime->moved > 0 && !retiming->dry_run;
    if (step->retimed && step->settings.created > retime->from) {
        step->settings.created = MAX(retime->from - NANOS_PER_SECOND, 1);
        step->settings_changed = true;
    }
    step->result = cJSON_CreateObject();
    json_add_u64(step->result, "commits", retime->moved);
    json_add_i64(step->result, "clock", retime->now);
    json_add_i64(step->result, "newest", step->head->time);
    return 0;
}

static void on_retimed(void *arg, const struct error *failure)
{
    (void)failure;
    struct retiming *retiming = arg;
    if (!retiming->dry_run && retiming->retime.moved > 0) {
        collector_note_retiming(collector_of(retiming->live));
    }
    free(retiming);
}

static void run_retime(struct call *call)
{
    static const struct job_type type = {JOB_EXCLUSIVE, retime_some, on_retimed};
    struct retiming *retiming = NEW(struct retiming);
    retiming->live = call->live;
    retiming->dry_run = json_get_flag(call->args, "dry_run");
    call_start_job(call, &type, retiming);
}

const struct engine_command clock_commands[] = {
    {"clock", ROLE_READ, SCOPE_NODE, run_clock},
    {"history.retime", ROLE_ADMIN, SCOPE_LIVE, run_retime},
    {0},
};
