/* `varve mount`. Unless it is to stay in the foreground it forks first, as a handle does not
 * survive fork(). The child does all the work, on the same terminal until the mount is ready, and
 * the parent waits to hear that, or the child's error. */
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/select.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"
#include "cli/mounts/fresh.h"
#include "cli/opened.h"
#include "client/handle.h"
#include "client/location.h"
#include "fuse/host/exit_status_file.h"
#include "fuse/host/options.h"
#include "fuse/mount.h"

/* How long to wait for a store in use. An earlier mount of it may still be committing. */
#define BUSY_TIMEOUT_MS 5000
/* A default log that has grown past this is emptied by the next mount. */
#define LOG_KEPT_MAX (4 * MIB)

struct plan {
    struct invocation call;  /* with the store's path made absolute */
    const char *typed_store; /* as the user spelled it */
    struct mount_options options;
    char *store;
    char *directory;
    bool made_directory; /* and it is to go again if the mount fails to start */
    char *default_log;
    int log_fd;       /* or -1 to keep standard error */
    fd_set inherited; /* the caller's, which a process in the background must not keep open */
    int parent_fd;    /* or -1 in the foreground */
};

static int read_options(const struct invocation *call, struct plan *plan, struct error *err)
{
    for (size_t i = 0; i < call->option_count; i++) {
        if (call->options[i].option->letter == 'o' &&
            mount_options_parse(&plan->options, call->options[i].value, err) != 0) {
            return ERROR_USAGE;
        }
    }
    plan->options.read_only |= call->time != NULL;
    if (plan->options.read_only && invocation_has(call, "new")) {
        return error_set(err, ERROR_USAGE, "-n changes the volume, but this mount is read-only");
    }
    if (call->operand_count > 0 && invocation_has(call, "mountpoint")) {
        return error_set(err, ERROR_USAGE, "name the directory once, with or without -m");
    }
    return 0;
}

static int prepare_directory(const char *path, struct plan *plan, struct error *err)
{
    struct mounted mounted;
    if (mount_table_resolve(path, &plan->directory, err) == ENOENT) {
        char *partial = memory_string(path);
        for (char *slash = partial; *slash != '\0' && (slash = strchr(slash + 1, '/')) != NULL;) {
            *slash = '\0';
            mkdir(partial, ACCESSPERMS);
            *slash = '/';
        }
        free(partial);
        if (mkdir(path, ACCESSPERMS) != 0 && errno != EEXIST) {
            return error_from_errno(err, "%s: cannot make the mount point", path);
        }
        plan->made_directory = mount_table_resolve(path, &plan->directory, err) == 0;
    }
    if (plan->directory == NULL) {
        return err->code;
    }
    if (mount_table_find(plan->directory, &mounted) && mounted.is_varve) {
        return error_set(err, EBUSY, "%s: it is already a mount; run 'varve unmount' on it first",
                         path);
    }
    struct stat status;
    if (stat(plan->directory, &status) == 0 && !S_ISDIR(status.st_mode)) {
        return error_set(err, ENOTDIR, "%s: it is not a directory; name another with -m", path);
    }
    return 0;
}

/* Makes the store's path absolute, because the process leaves its working directory. Refuses a
 * store below the mount point, which the process could reach only through its own mount. */
static int anchor_store(struct plan *plan, struct error *err)
{
    const char *store = plan->call.store;
    if (location_kind(store) == VARVE_CLUSTER || store[0] == '\0') {
        return 0;
    }
    plan->store = realpath(store, NULL);
    if (plan->store == NULL || location_kind(plan->store) != location_kind(store)) {
        char *here = store[0] == '/' ? memory_string("") : getcwd(NULL, 0);
        if (here == NULL) {
            return error_from_errno(err, "%s", store);
        }
        free(plan->store);
        plan->store = memory_printf("%s%s%s", here, store[0] == '/' ? "" : "/", store);
        free(here);
    }
    plan->call.store = plan->store;
    size_t length = strlen(plan->directory);
    if (strncmp(plan->store, plan->directory, length) == 0 &&
        (plan->store[length] == '/' || plan->store[length] == '\0' || length == 1)) {
        return error_set(err, EINVAL,
                         "%s: the mount would hide its own store; name another with -m",
                         plan->directory);
    }
    return 0;
}

/* Names the default log after the mount point, with dashes for slashes. A path that is too long for
 * a name loses its start. */
static char *name_default_log(const char *home, const char *directory)
{
    size_t length = strlen(directory);
    char *path =
        memory_printf("%s/%s.log", home, directory + length - MIN(length - 1, NAME_MAX - 4));
    for (char *at = path + strlen(home) + 1; *at != '\0'; at++) {
        *at = *at == '/' ? '-' : *at;
    }
    return path;
}

static int open_log(struct plan *plan, bool foreground, struct error *err)
{
    char *home = NULL;
    int code = exit_status_file_prepare(&home, err);
    bool by_default = plan->options.log == NULL;
    if (code == 0 && by_default && !foreground) {
        plan->default_log = name_default_log(home, plan->directory);
    }
    free(home);
    const char *path = by_default ? plan->default_log : plan->options.log;
    if (code != 0 || path == NULL) {
        return code;
    }
    struct stat status;
    bool overgrown =
        by_default && stat(path, &status) == 0 && (size_t)status.st_size > LOG_KEPT_MAX;
    int flags = O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC | (overgrown ? O_TRUNC : 0);
    plan->log_fd = open(path, flags, S_IRUSR | S_IWUSR);
    return plan->log_fd < 0 ? error_from_errno(err, "%s: cannot open the log", path) : 0;
}

/* Records the descriptors that the caller left open. They are closed only once the mount is ready,
 * because one may be the source of a passphrase. */
static void note_inherited(struct plan *plan)
{
    for (int fd = STDERR_FILENO + 1; fd < FD_SETSIZE; fd++) {
        if (fcntl(fd, F_GETFD) == 0) {
            FD_SET(fd, &plan->inherited);
        }
    }
}

/* Forks. The child returns at once, with `parent_fd` set. The parent returns when the child has
 * reported that the mount is ready or has failed. */
static int fork_child(struct plan *plan, struct error *err)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0) {
        return error_from_errno(err, "cannot start the mount's process");
    }
    pid_t child = fork();
    int code = child < 0 ? error_from_errno(err, "cannot start the mount's process") : 0;
    if (child == 0) {
        close(ends[0]);
        plan->parent_fd = ends[1];
        note_inherited(plan);
        return 0;
    }
    close(ends[1]);
    if (code == 0 && read(ends[0], err, sizeof *err) != sizeof *err) {
        error_format(err, EIO, "%s: the mount's process ended before it was ready",
                     plan->directory);
    }
    close(ends[0]);
    if (code == 0 && err->code != 0) {
        waitpid(child, NULL, 0);
    }
    return err->code;
}

static void tell_parent(struct plan *plan, const struct error *outcome)
{
    if (write(plan->parent_fd, outcome, sizeof *outcome) < 0) {
        log_debug("nobody waits for the mount: %s", strerror(errno));
    }
    close(plan->parent_fd);
    plan->parent_fd = -1;
}

static void announce_ready(struct plan *plan)
{
    plan->made_directory = false;
    if (plan->log_fd >= 0) {
        dup2(plan->log_fd, STDERR_FILENO);
    }
    if (plan->parent_fd < 0) {
        return;
    }
    setsid();
    for (int fd = 0; fd < FD_SETSIZE; fd++) {
        if (FD_ISSET(fd, &plan->inherited)) {
            close(fd);
        }
    }
    int null = open("/dev/null", O_RDWR | O_CLOEXEC);
    if (null < 0 || chdir("/") != 0) {
        log_warning("cannot detach from the caller: %s", strerror(errno));
    }
    if (null >= 0) {
        dup2(null, STDIN_FILENO);
        dup2(null, STDOUT_FILENO);
        close(null);
    }
    tell_parent(plan, &(struct error){0});
}

/* Returns when the mount has ended. Sets the exit status file's `fd` if it ever began. */
static int serve(struct plan *plan, const struct opened *opened,
                 struct exit_status_file *status_file, struct error *err)
{
    char *fuse_options = mount_options_for_fuse(&plan->options, plan->call.store);
    struct mount_settings settings = {
        .directory = plan->directory,
        .fuse_options = fuse_options,
        .history_name = plan->options.history_name != NULL ? plan->options.history_name
                                                           : HISTORY_DIR_DEFAULT_NAME,
        .view = opened->view,
        .commit_on_close = plan->options.commit_on_close,
        .status_file = status_file,
    };
    struct mount *mount = NULL;
    int code = mount_new(opened->handle, &settings, &mount, err);
    if (code == 0) {
        code = exit_status_file_issue(mount_device(mount), status_file, err);
        /* Empty the volume only after mounting, so that a mount that fails leaves it as it is. */
        if (code == 0 && invocation_has(&plan->call, "new")) {
            code = fresh_reset(&plan->call, opened->handle, plan->directory, err);
        }
        if (code == 0) {
            mount_serve(mount);
            announce_ready(plan);
            code = mount_finish(mount, err);
        } else {
            mount_stop(mount);
            mount_finish(mount, NULL);
        }
    }
    free(fuse_options);
    return code;
}

static int open_and_serve(struct plan *plan, struct error *err)
{
    signal(SIGPIPE, SIG_IGN);
    memory_tune_for_streaming();
    struct varve_options options = {
        .flags = VARVE_WATCH | (plan->options.read_only ? VARVE_READ_ONLY : 0),
        .timeout_ms = plan->options.timeout_ms,
        .busy_timeout_ms = BUSY_TIMEOUT_MS,
        .flush_interval_ms = plan->options.flush_interval_ms,
    };
    /* At boot the nodes may start later. With no timeout given, silence means a wrong address. */
    if (plan->options.timeout_ms != 0 || plan->call.timeout != NULL) {
        options.flags |= HANDLE_AWAIT_NODES;
    }
    struct opened opened = {0};
    struct exit_status_file status_file = {.fd = -1};
    int code = fresh_connect(&plan->call, plan->typed_store, options, &opened.handle, err);
    code = code != 0 ? code : opened_find_view(&plan->call, opened.handle, &opened.view, err);
    code = code != 0 ? code : serve(plan, &opened, &status_file, err);
    code = opened_close(&opened, code, err);
    if (status_file.fd >= 0) {
        exit_status_file_complete(&status_file, code != 0 ? err : NULL);
    }
    struct stat status;
    if (plan->default_log != NULL && (code == 0 || status_file.fd < 0) &&
        fstat(plan->log_fd, &status) == 0 && status.st_size == 0) {
        unlink(plan->default_log);
    }
    return code;
}

static int carry_out(struct plan *plan, bool foreground, struct error *err)
{
    int code = foreground ? 0 : fork_child(plan, err);
    if (!foreground && plan->parent_fd < 0) {
        return code;
    }
    code = open_and_serve(plan, err);
    if (plan->parent_fd >= 0) {
        tell_parent(plan, err);
        err->message[0] = '\0';
    }
    return code;
}

static int run_mount(const struct invocation *call, struct error *err)
{
    struct plan plan = {.call = *call, .typed_store = call->store, .log_fd = -1, .parent_fd = -1};
    const char *path =
        call->operand_count > 0 ? call->operands[0] : invocation_value(call, "mountpoint");
    bool foreground = invocation_has(call, "foreground");
    if (invocation_has(call, "debug")) {
        log_set_level(LOG_LEVEL_DEBUG);
    }
    int code = read_options(call, &plan, err);
    code = code != 0 ? code
                     : prepare_directory(path != NULL ? path : MOUNT_DEFAULT_DIRECTORY, &plan, err);
    code = code != 0 ? code : anchor_store(&plan, err);
    code = code != 0 ? code : open_log(&plan, foreground, err);
    code = code != 0 ? code : carry_out(&plan, foreground, err);
    if (code != 0 && plan.made_directory) {
        rmdir(plan.directory);
    }
    if (plan.log_fd >= 0) {
        close(plan.log_fd);
    }
    mount_options_free(&plan.options);
    free(plan.default_log);
    free(plan.directory);
    free(plan.store);
    return code;
}

static const struct command_option options[] = {
    {"mountpoint", 'm', "DIR", "where to mount; it is made if need be (default: dss)"},
    {"new", 'n', NULL, "start from an empty root; the old tree stays in history"},
    {"debug", 'd', NULL, "log every request"},
    {"foreground", 'f', NULL, "stay in the foreground, and log to standard error"},
    {"options", 'o', "OPTIONS", "mount options, separated by commas"},
    {0},
};

const struct command command_mount = {
    .name = "mount",
    .operands = "[DIR]",
    .max_operands = 1,
    .summary = "mount a store as a directory",
    .details =
        "Returns once the mount is ready. A missing local store is made, unless -k or its name "
        "shows that another store was meant. With -t the mount shows "
        "that moment, read-only. In every directory, the unlisted .history/TIME is that directory "
        "at any time or snapshot.\n"
        "-o takes FUSE's options (allow_other, ro, suid, dev, noexec, sync, auto_unmount...) and "
        "these: commit_on_close, to make every close of a written file durable; timeout=DURATION, "
        "how long calls wait with no quorum (default 1m, 0 for ever), and if it is given, how long "
        "the mount waits for nodes to start; flush_interval=DURATION, "
        "between the commits of a local store or a disk (default 1s); history_name=NAME, to call "
        ".history something else, or none; and log=FILE.\n"
        "In the background it logs to a file named after the mount point, in /run/varve-mount for "
        "root and in /var/tmp/varve-mount-UID for others.",
    .examples = "varve mount\n"
                "varve mount -s varve://node1:7400 -k admin.key -m /mnt/varve -o allow_other\n"
                "varve mount -m then -t '2 hours ago'",
    .shared = TAKES_STORE | TAKES_TIME,
    .options = options,
    .run = run_mount,
};
