#include "fuse/upcall/probe.h"

#include <stdlib.h>

#include "base/memory.h"
#include "fuse/cache/mount_tree.h"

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
    upcall_wake(&question->waiter, result->code);
    timer_free(question->timer);
    free(question);
}

void probe_leader(struct upcall *upcall, upcall_step_fn *step)
{
    struct mount *mount = upcall->mount;
    if (mount->overdue_probes > 0) {
        step(upcall, &(struct op_result){.code = ETIMEDOUT});
        return;
    }
    struct question *question = NEW(struct question);
    question->mount = mount;
    question->timer = timer_new(mount->runtime, on_overdue, question);
    timer_start(question->timer, MOUNT_PATIENCE_MS);
    upcall_park(upcall, &question->waiter, step);

    /* In a mount of the past any node would answer for the base. */
    bool present = mount_tree_is_present(mount->base);
    struct upcall *asking = upcall_begin_own(mount, present ? mount->base : upcall->tree);
    asking->context = question;
    upcall_submit(asking, &(struct op){.type = OP_GETATTR, .ino = FS_ROOT_INO}, on_answer);
}
