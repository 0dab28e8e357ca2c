/* A check climbs from an inode to the root, and judges the permissions of each inode on the way. If
 * the inode is gone, a node supplies the last versions to judge and the inodes to climb from.
 *
 * The caller's upcall is parked meanwhile. The check has its own, in the tree of the history
 * directories, so that no vnode takes another moment's attributes for its own. */
#include "fuse/history/past_access.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "fuse/cache/dentry.h"
#include "fuse/history/tree_table.h"
#include "fuse/upcall/caller.h"
#include "fuse/upcall/probe.h"
#include "node/commands/history.h"

/* The kernel's __FMODE_EXEC, which marks the open of execve(). */
#define OPEN_TO_RUN 040
/* Directories that move during a climb could keep it going. */
#define STEPS_MAX 65536

/* An inode that has yet to be judged. */
struct stop {
    uint64_t ino;
    int wanted;
};

struct check {
    struct upcall *waiter; /* NULL once it has been interrupted */
    int64_t view;
    struct attributes then; /* of the inode that is checked, in `view` */
    int wanted;
    bool must_be_unchanged;

    int64_t judged_view; /* where inodes are judged: the present, or a commit */
    int64_t newest;      /* the commit that the succession was traced to, or 0 before that */
    bool committed;      /* the check has had the present committed */
    struct stop stop;    /* the one being judged */
    struct stop *stops;
    size_t stop_count;
    size_t steps;
};

static void finish(struct upcall *upcall, const struct op_result *result)
{
    struct check *check = upcall->context;
    upcall_end(upcall);
    struct op_result outcome = {result->code, check->then, .text = result->text};
    upcall_wake_with(&check->waiter, &outcome);
    free(check->stops);
    free(check);
}

static void refuse(struct upcall *upcall)
{
    finish(upcall, &(struct op_result){.code = EACCES});
}

/* Finishes and returns true if the result is a failure, or nobody waits any more. */
static bool is_over(struct upcall *upcall, const struct op_result *result)
{
    const struct check *check = upcall->context;
    bool over = result->code != 0 || check->waiter == NULL;
    if (over) {
        finish(upcall, result);
    }
    return over;
}

/* An owner is never refused, as it could change the mode. */
static bool permits(const struct upcall *waiter, const struct attributes *inode, int wanted)
{
    bool as_member = ((int)(inode->mode >> 3) & wanted) == wanted;
    bool as_other = ((int)inode->mode & wanted) == wanted;
    if (inode->uid == waiter->caller.uid || (as_member && as_other)) {
        return true;
    }
    enum membership membership = caller_membership(waiter, inode->gid);
    return (as_member && membership == MEMBER) || (as_other && membership == NO_MEMBER);
}

static void add_stop(struct check *check, uint64_t ino, int wanted)
{
    *ARRAY_PUSH(check->stops, check->stop_count) = (struct stop){ino, wanted};
}

static void ask_attributes(struct upcall *upcall, int64_t view, upcall_step_fn *step)
{
    const struct check *check = upcall->context;
    upcall_submit(upcall, &(struct op){.type = OP_GETATTR, .view = view, .ino = check->stop.ino},
                  step);
}

static void on_stop_read(struct upcall *upcall, const struct op_result *result);

static void go_to_next_stop(struct upcall *upcall)
{
    struct check *check = upcall->context;
    if (check->stop_count == 0 || check->steps++ == STEPS_MAX) {
        finish(upcall, &(struct op_result){.code = check->stop_count == 0 ? 0 : ELOOP});
    } else {
        check->stop = check->stops[--check->stop_count];
        ask_attributes(upcall, check->judged_view, on_stop_read);
    }
}

static void on_link_checked(struct upcall *upcall, const struct op_result *result)
{
    struct check *check = upcall->context;
    if (result->code == 0 && result->attributes.ino == check->then.ino) {
        check->stops[check->stop_count - 1].ino = upcall->op.ino;
    }
    bool answered = result->code == 0 || result->code == ENOENT || result->code == ESTALE;
    if (!is_over(upcall, answered ? &(struct op_result){0} : result)) {
        go_to_next_stop(upcall);
    }
}

/* A file with several names is reached by the one that the caller used, if it still has that one.
 * Otherwise its oldest counts. */
static void check_link(struct upcall *upcall)
{
    const struct check *check = upcall->context;
    struct slice name = {0};
    const struct vnode *parent = dentry_parent(upcall->mount, check->waiter->vnode, &name);
    if (parent == NULL || vnode_ino(check->waiter->vnode) != check->then.ino) {
        go_to_next_stop(upcall);
        return;
    }
    upcall->op.ino = vnode_ino(parent);
    struct op op = {
        .type = OP_LOOKUP, .view = check->judged_view, .ino = upcall->op.ino, .name = name};
    upcall_submit(upcall, &op, on_link_checked);
}

static void judge_stop(struct upcall *upcall, const struct op_result *result)
{
    if (is_over(upcall, result)) {
        return;
    }
    struct check *check = upcall->context;
    const struct attributes *inode = &result->attributes;
    bool is_checked = inode->ino == check->then.ino;
    if (!permits(check->waiter, inode, check->stop.wanted) ||
        (is_checked && check->must_be_unchanged && inode->change != check->then.change)) {
        refuse(upcall);
        return;
    }
    if (inode->ino != FS_ROOT_INO) {
        add_stop(check, result->number, X_OK);
    }
    if (is_checked && !S_ISDIR(inode->mode) && inode->nlink > 1) {
        check_link(upcall);
    } else {
        go_to_next_stop(upcall);
    }
}

/* Frees `args`. */
static void ask_command(struct upcall *upcall, const char *name, cJSON *args, int64_t view,
                        upcall_step_fn *step)
{
    struct buffer text = {0};
    json_print(&text, args);
    struct op op = {
        .type = OP_COMMAND,
        .flags = OP_ANY_NODE,
        .view = view,
        .name = slice_of_string(name),
        .name2 = buffer_slice(&text),
    };
    upcall_submit(upcall, &op, step);
    buffer_free(&text);
    cJSON_Delete(args);
}

/* The time under `key` in a command's answer, or 0. */
static int64_t time_in(const struct op_result *result, const char *key)
{
    int64_t time = 0;
    cJSON *json = json_parse(result->text);
    json_get_i64(json, key, &time);
    cJSON_Delete(json);
    return time;
}

static void on_traced(struct upcall *upcall, const struct op_result *result);

static void trace(struct upcall *upcall, int64_t after)
{
    const struct check *check = upcall->context;
    cJSON *args = cJSON_CreateObject();
    json_add_u64(args, "ino", check->then.ino);
    if (after != 0) {
        json_add_i64(args, "after", after);
    }
    ask_command(upcall, "history.succession", args, check->view, on_traced);
}

static void on_committed(struct upcall *upcall, const struct op_result *result)
{
    if (!is_over(upcall, result)) {
        trace(upcall, time_in(result, "commit"));
    }
}

static void commit_and_trace(struct upcall *upcall)
{
    struct check *check = upcall->context;
    check->committed = true;
    cJSON *args = cJSON_CreateObject();
    json_add_i64(args, "time", INT64_MAX);
    ask_command(upcall, "history.moment", args, VARVE_PRESENT, on_committed);
}

/* Judges the inodes that are gone, and makes stops of the living. Whoever takes a file's path
 * cannot take the file from its owner. */
static int judge_succession(struct check *check, struct slice items)
{
    struct cursor cursor = cursor_of(items);
    bool owns = false;
    for (bool first = true; first || cursor_more(&cursor); first = false) {
        struct succession_item item = history_read_succession_item(&cursor);
        int wanted = item.ancestor ? X_OK : check->wanted;
        if (cursor.failed) {
            return ERROR_MALFORMED;
        }
        owns |= first && item.attributes.uid == check->waiter->caller.uid;
        if (item.of_heir && owns) {
            break;
        }
        if (item.living) {
            add_stop(check, item.attributes.ino, wanted);
        } else if (check->must_be_unchanged || !permits(check->waiter, &item.attributes, wanted)) {
            return EACCES;
        }
    }
    return 0;
}

static void on_traced(struct upcall *upcall, const struct op_result *result)
{
    /* A node of release 0.1.0 cannot trace. What is gone is then judged as it was in the view. */
    bool too_old = result->code == ENOSYS;
    if (is_over(upcall, too_old ? &(struct op_result){0} : result)) {
        return;
    }
    struct check *check = upcall->context;
    struct cursor cursor = cursor_of(result->data);
    bool has_leader = check->judged_view == VARVE_PRESENT;
    if (history_read_succession_item(&cursor).living && has_leader && !check->committed) {
        commit_and_trace(upcall); /* the node has yet to learn that the inode is gone */
        return;
    }
    check->newest = too_old ? check->view : MAX(time_in(result, "newest"), check->view);
    check->judged_view = has_leader ? VARVE_PRESENT : check->newest;
    int code = 0;
    if (too_old) {
        add_stop(check, check->then.ino, check->wanted);
    } else {
        code = judge_succession(check, result->data);
    }
    if (!is_over(upcall, &(struct op_result){.code = code})) {
        go_to_next_stop(upcall);
    }
}

static void on_stop_read(struct upcall *upcall, const struct op_result *result)
{
    const struct check *check = upcall->context;
    bool gone = result->code == ESTALE || (result->code == 0 && result->attributes.nlink == 0);
    if (!gone || check->judged_view != VARVE_PRESENT) {
        judge_stop(upcall, result);
    } else if (check->must_be_unchanged) {
        refuse(upcall);
    } else if (check->newest == 0) {
        trace(upcall, 0);
    } else {
        ask_attributes(upcall, check->newest, judge_stop);
    }
}

static void on_probed(struct upcall *upcall, const struct op_result *result)
{
    struct check *check = upcall->context;
    if (result->code == ETIMEDOUT) {
        check->judged_view = check->view;
        trace(upcall, 0);
    } else if (!is_over(upcall, result)) {
        add_stop(check, check->then.ino, check->wanted);
        go_to_next_stop(upcall);
    }
}

/* Returns the check's own upcall; or NULL, after running `step`, if nothing needs checking. */
static struct upcall *begin(struct upcall *waiter, int64_t view, const struct attributes *then,
                            int wanted, upcall_step_fn *step)
{
    if (view == VARVE_PRESENT || waiter->caller.uid == 0) {
        struct op_result allowed = {.attributes = *then};
        step(waiter, &allowed);
        return NULL;
    }
    struct check *check = NEW(struct check);
    *check =
        (struct check){.view = view, .then = *then, .wanted = wanted, .judged_view = VARVE_PRESENT};
    upcall_park(waiter, &check->waiter, step);
    struct mount *mount = waiter->mount;
    struct upcall *upcall = upcall_begin_own(mount, tree_table_at(mount, MOUNT_TREE_HISTORY_DIR));
    upcall->context = check;
    return upcall;
}

static void start(struct upcall *upcall, bool must_be_unchanged)
{
    if (upcall != NULL) {
        struct check *check = upcall->context;
        check->must_be_unchanged = must_be_unchanged;
        probe_leader(upcall, on_probed);
    }
}

void past_access_check(struct upcall *upcall, int wanted, upcall_step_fn *step)
{
    start(begin(upcall, upcall->tree->view, &upcall->vnode->attributes, wanted, step), false);
}

static void on_capability_read(struct upcall *upcall, const struct op_result *result)
{
    if (result->code == ENODATA || !is_over(upcall, result)) {
        start(upcall, result->code == 0);
    }
}

void past_access_check_open(struct upcall *upcall, upcall_step_fn *step)
{
    const struct attributes *file = &upcall->vnode->attributes;
    bool runs = (upcall->info.flags & OPEN_TO_RUN) != 0;
    bool sets_ids = (file->mode & (S_ISUID | S_ISGID)) != 0;
    int64_t view = upcall->tree->view;
    struct upcall *own = begin(upcall, view, file, runs ? X_OK : R_OK, step);
    if (own != NULL && runs && !sets_ids && file->has_xattrs) {
        struct op op = {
            .type = OP_GETXATTR,
            .view = view,
            .ino = file->ino,
            .name = slice_of_string("security.capability"),
        };
        upcall_submit(own, &op, on_capability_read);
    } else {
        start(own, runs && sets_ids);
    }
}

void past_access_check_entry(struct upcall *upcall, const struct attributes *entry,
                             upcall_step_fn *step)
{
    bool is_device = S_ISCHR(entry->mode) || S_ISBLK(entry->mode);
    start(begin(upcall, is_device ? upcall->tree->view : VARVE_PRESENT, entry, F_OK, step), true);
}

void past_access_check_root(struct upcall *upcall, int64_t view, const struct attributes *root,
                            upcall_step_fn *step)
{
    struct upcall *own = begin(upcall, view, root, F_OK, step);
    if (own != NULL) {
        struct check *check = own->context;
        check->judged_view = view;
        add_stop(check, root->ino, F_OK);
        go_to_next_stop(own);
    }
}
