#include "fuse/upcall/probe.h"

#include <stdlib.h>

#include "base/memory.h"
#include "fuse/cache/mount_tree.h"

/* How long a probe waits once the leader has been silent for too long already. */
#define LAST_CHANCE_MS 100

/* One request to the leader. Waiters share none, as an earlier request could miss a change that a
 * later waiter has made. */
struct question {
    struct timer *timer;
    struct upcall *waiter;
    struct mount *mount;
    bool overdue;
};

static void on_overdue(void *arg)
{
    struct question *question = arg;
    question->overdue = true;
    question->mount->overdue_probes++;
    upcall_wake(&question->waiter, ETIMEDOUT);
}

static void on_answer(struct upcall *upcall, const struct op_result *result)
{
    struct question *question = upcall->context;
    upcall_end(upcall);
    if (question->overdue) {
        question->mount->overdue_probes--;
    }
    upcall_wake_with(&question->waiter, result);
    timer_free(question->timer);
    free(question);
}

bool probe_finds_no_leader(const struct upcall *upcall)
{
    return mount_tree_is_present(upcall->tree) &&
           session_outage(upcall->mount->session) > MOUNT_PATIENCE_MS * NANOS_PER_MS / 2;
}

void probe_submit(struct upcall *upcall, const struct op *op, upcall_step_fn *step)
{
    struct mount *mount = upcall->mount;
    if (mount->overdue_probes > 0) {
        step(upcall, &(struct op_result){.code = ETIMEDOUT});
        return;
    }
    struct question *question = NEW(struct question);
    question->mount = mount;
    question->timer = timer_new(mount->runtime, on_overdue, question);
    bool hopeless = session_outage(mount->session) > MOUNT_PATIENCE_MS * NANOS_PER_MS;
    timer_start(question->timer, hopeless ? LAST_CHANCE_MS : MOUNT_PATIENCE_MS);
    upcall_park(upcall, &question->waiter, step);

    /* In a mount of the past any node would answer for the base. */
    bool present = mount_tree_is_present(mount->base);
    struct upcall *asking = upcall_begin_own(mount, present ? mount->base : upcall->tree);
    asking->context = question;
    upcall_submit(asking, op, on_answer);
}

void probe_leader(struct upcall *upcall, upcall_step_fn *step)
{
    probe_submit(upcall, &(struct op){.type = OP_GETATTR, .ino = FS_ROOT_INO}, step);
}
