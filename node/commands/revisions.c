#include "node/commands/revisions.h"

#include <stdlib.h>

#include "base/memory.h"
#include "base/units.h"
#include "fs/history/restore.h"
#include "node/commands/moments.h"

#define NAMES_PER_STEP 4096

struct revising {
    const struct call *call;
    struct revision revision; /* empty until the first step */
    struct restore *restore;
};

static void begin_step(struct revision *revision, struct job_step *step)
{
    if (revision->volume == NULL) {
        *revision = revision_start(step->volume, step->head);
    }
    revision->step = (struct revision_step){step->packer,    step->time,        step->change,
                                            &step->next_ino, step->held_inodes, step->held_count};
}

static int publish(const struct revision *revision, struct job_step *step, struct error *err)
{
    uint64_t used = revision->head.used;
    uint64_t limit = step->settings.max_size != 0 ? step->settings.max_size : FS_USED_MAX;
    if (used > limit && used > step->head->used) {
        return error_set(err, ENOSPC,
                         "the volume would hold %s, and its maximum size is %s; delete something, "
                         "or see `varve resize`",
                         units_format_size(used).text, units_format_size(limit).text);
    }
    step->publish = revision->written + revision->removed > 0;
    head_copy(&step->next, &revision->head);
    step->result = cJSON_CreateObject();
    json_add_i64(step->result, "commit", step->publish ? step->time : 0);
    json_add_u64(step->result, "written", revision->written);
    json_add_u64(step->result, "removed", revision->removed);
    return 0;
}

static int begin_restore(struct revising *revising, struct error *err)
{
    const cJSON *args = revising->call->args;
    struct buffer path = {0};
    struct buffer to = {0};
    struct head past = {0};
    int64_t time = 0;
    json_get_bytes(args, "to", &to);
    int code = json_get_i64(args, "commit", &time) && json_get_bytes(args, "path", &path)
                   ? moments_load(revising->revision.volume, time, &past, err)
                   : error_set(err, EINVAL, "a restore needs a commit and a path");
    if (code == 0) {
        revising->restore =
            restore_new(&revising->revision, &past, buffer_slice(&path), buffer_slice(&to));
    }
    head_clear(&past);
    buffer_free(&path);
    buffer_free(&to);
    return code;
}

static int restore_some(void *arg, struct job_step *step, struct error *err)
{
    struct revising *revising = arg;
    begin_step(&revising->revision, step);
    int code = revising->restore == NULL ? begin_restore(revising, err) : 0;
    bool finished = false;
    if (code == 0) {
        code = restore_step(revising->restore, NAMES_PER_STEP, &finished, err);
    }
    step->more = !finished;
    return code == 0 && finished ? publish(&revising->revision, step, err) : code;
}

static int reset(void *arg, struct job_step *step, struct error *err)
{
    struct revising *revising = arg;
    begin_step(&revising->revision, step);
    int code = revision_reset(&revising->revision, err);
    return code != 0 ? code : publish(&revising->revision, step, err);
}

static void finish(void *arg, const struct error *failure)
{
    (void)failure;
    struct revising *revising = arg;
    restore_free(revising->restore);
    revision_clear(&revising->revision);
    free(revising);
}

static void start(struct call *call, const struct job_type *type)
{
    if (call->volume->locked) {
        call_fail(call, ERROR_LOCKED, "the volume is encrypted: give its passphrase");
        return;
    }
    struct revising *revising = NEW(struct revising);
    revising->call = call;
    call_start_job(call, type, revising);
}

static void run_restore(struct call *call)
{
    static const struct job_type type = {JOB_EXCLUSIVE, restore_some, finish};
    if (call_has_room(call)) {
        start(call, &type);
    } else {
        call_fail(call, ENOSPC, "the disks are nearly full; make room on them, or prune");
    }
}

static void run_reset(struct call *call)
{
    static const struct job_type type = {JOB_EXCLUSIVE, reset, finish};
    start(call, &type);
}

const struct engine_command revision_commands[] = {
    {"tree.restore", ROLE_WRITE, SCOPE_LIVE, run_restore},
    {"tree.reset", ROLE_WRITE, SCOPE_LIVE, run_reset},
    {0},
};
