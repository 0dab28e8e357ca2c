/* The host's files as the sink of an export.
 *
 * Nothing can be written outside the destination: a name from the volume is one valid component
 * (client/listing.h), it is only ever used beside its directory's descriptor, no call follows a
 * link, and a file that is there is replaced by renaming, never written to.
 *
 * A regular file has no name until it is whole (O_TMPFILE), so not even kill -9 leaves part of one.
 * Other types, and files where the host lacks O_TMPFILE, wait under a hidden name. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/directory_sync.h"
#include "base/memory.h"
#include "client/path.h"
#include "client/tree/host.h"
#include "client/tree/item.h"

#define DIRECTORY_FLAGS (O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)

struct host_sink {
    struct sink sink;
    struct own_files own;
    bool has_proc;
    int above;      /* the directory that holds the top */
    char *top_name; /* in it */
    int tree;       /* the top, if it is a directory */
    uint64_t serial;
};

/* An item's `to`. */
struct writing {
    int fd;          /* of a directory or a regular file, else -1 */
    char hidden[32]; /* its name for now, if it has one */
    bool left_out;
};

static struct host_sink *sink_of(const struct item *item)
{
    return CONTAINER_OF(item->sink, struct host_sink, sink);
}

static int directory_of(const struct item *item)
{
    return item->parent != NULL ? ((struct writing *)item->parent->to)->fd : sink_of(item)->above;
}

static const char *name_of(const struct item *item)
{
    return item->parent != NULL ? item->name : sink_of(item)->top_name;
}

static bool replacing(const struct item *item)
{
    return item->sink->options->flags & VARVE_REPLACE;
}

static struct writing *writing_new(struct item *item)
{
    struct writing *writing = NEW(struct writing);
    writing->fd = -1;
    item->to = writing;
    return writing;
}

/* The caller makes the entry, and passes the outcome to keep_hidden(). */
static const char *new_hidden(struct item *item)
{
    struct writing *writing = item->to;
    snprintf(writing->hidden, sizeof writing->hidden, ".varve-%016" PRIx64,
             sink_of(item)->serial++);
    return writing->hidden;
}

static int keep_hidden(struct item *item, int outcome)
{
    if (outcome < 0) {
        ((struct writing *)item->to)->hidden[0] = '\0';
    }
    return outcome;
}

static int refuse_own(const struct item *item, struct error *err)
{
    return error_set(err, EBUSY, "%s: it is the store itself; export to another place",
                     item->to_path);
}

/* The top replaces only its own kind, so that a slip does not cost /dev/null or /dev/stdout. */
static int check_top(const struct item *top, struct error *err)
{
    struct stat status;
    if (fstatat(directory_of(top), name_of(top), &status, AT_SYMLINK_NOFOLLOW) != 0) {
        return errno == ENOENT ? 0 : host_fail(top->to_path, err);
    }
    if (!replacing(top)) {
        return error_on(err, EEXIST, top->to_path);
    }
    if (((status.st_mode ^ top->attributes.mode) & S_IFMT) == 0) {
        return 0;
    }
    if (S_ISDIR(status.st_mode)) {
        return error_set(err, EISDIR, "%s: it is a directory; name the copy itself", top->to_path);
    }
    return error_set(err, EEXIST, "%s: %s is in the way; remove it or name another place",
                     top->to_path,
                     S_ISLNK(status.st_mode) ? "a symbolic link" : "a file of another type");
}

static int host_aim(struct item *top, struct error *err)
{
    struct host_sink *sink = sink_of(top);
    const char *path = top->to_path;
    struct slice name = path_last_name(path);
    struct stat status;
    /* "link/" asks for the directory behind the link. */
    bool slashed = name.size == 0 || name.data[name.size] == '/';
    bool inside = slashed && (stat(path, &status) == 0 || !S_ISDIR(top->attributes.mode));
    size_t length = inside ? strlen(path) : (size_t)((const char *)name.data - path);
    char *above =
        length > 0 || inside ? slice_to_string(slice_of(path, length)) : memory_string(".");
    sink->top_name = inside ? memory_string(".") : slice_to_string(name);
    sink->above = open(above, O_PATH | O_DIRECTORY | O_CLOEXEC);
    int code = sink->above < 0 ? host_fail(above, err) : check_top(top, err);
    if (code == 0 && fstat(sink->above, &status) == 0 && own_files_have(&sink->own, &status)) {
        code = refuse_own(top, err);
    }
    free(above);
    return code;
}

static int host_enter(struct item *item, struct error *err)
{
    struct writing *writing = writing_new(item);
    if (mkdirat(directory_of(item), name_of(item), S_IRWXU) != 0 &&
        (errno != EEXIST || !replacing(item))) {
        return host_fail(item->to_path, err);
    }
    struct stat status;
    writing->fd = openat(directory_of(item), name_of(item), O_RDONLY | DIRECTORY_FLAGS);
    if (writing->fd < 0 || fstat(writing->fd, &status) != 0) {
        return host_fail(item->to_path, err);
    }
    if (own_files_have(&sink_of(item)->own, &status)) {
        return refuse_own(item, err);
    }
    /* An earlier export may have left it read-only; it gets its mode again on leaving. */
    if ((status.st_mode & S_IRWXU) != S_IRWXU) {
        fchmod(writing->fd, (status.st_mode & ALLPERMS) | S_IRWXU);
    }
    if (item->parent == NULL) {
        sink_of(item)->tree = fcntl(writing->fd, F_DUPFD_CLOEXEC, 0);
    }
    return 0;
}

static int set_attributes(struct item *item, struct error *err)
{
    const struct writing *writing = item->to;
    struct host_target target = {writing->fd, directory_of(item), writing->hidden};
    return host_set_attributes(item, &target, err);
}

static int create_file(struct item *item, struct writing *writing, struct error *err)
{
    const mode_t mode = S_IRUSR | S_IWUSR;
    if (sink_of(item)->has_proc) {
        writing->fd = openat(directory_of(item), ".", O_TMPFILE | O_WRONLY | O_CLOEXEC, mode);
    }
    if (writing->fd < 0) {
        int flags = O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC;
        writing->fd = keep_hidden(item, openat(directory_of(item), new_hidden(item), flags, mode));
    }
    return writing->fd < 0 ? host_fail(item->to_path, err) : 0;
}

static int host_create(struct item *item, struct error *err)
{
    struct writing *writing = writing_new(item);
    uint32_t mode = item->attributes.mode;
    if (S_ISREG(mode)) {
        return create_file(item, writing, err);
    }
    const char *hidden = new_hidden(item);
    int made = S_ISLNK(mode) ? symlinkat(item->link_target, directory_of(item), hidden)
                             : mknodat(directory_of(item), hidden, (mode & S_IFMT) | S_IRUSR,
                                       item->attributes.rdev);
    if (keep_hidden(item, made) == 0) {
        return 0;
    }
    if (S_ISLNK(mode) || (errno != EPERM && errno != ENOTSUP)) {
        return host_fail(item->to_path, err);
    }
    tree_warn(item->sink->options, item->to_path, "left out a special file: %s", strerror(errno));
    writing->left_out = true;
    return 0;
}

static int host_write(struct item *item, const struct run *run, struct error *err)
{
    int fd = ((struct writing *)item->to)->fd;
    for (size_t done = 0; done < run->data.size;) {
        ssize_t count = TEMP_FAILURE_RETRY(
            pwrite(fd, run->data.data + done, run->data.size - done, (off_t)(run->offset + done)));
        if (count < 0) {
            return host_fail(item->to_path, err);
        }
        done += (size_t)count;
    }
    return 0;
}

static int host_seal(struct item *item, struct error *err)
{
    const struct writing *writing = item->to;
    if (writing->fd >= 0 && ftruncate(writing->fd, (off_t)item->attributes.size) != 0) {
        return host_fail(item->to_path, err);
    }
    return writing->left_out ? 0 : set_attributes(item, err);
}

static int link_descriptor(const struct item *item, const char *name)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", ((struct writing *)item->to)->fd);
    return linkat(AT_FDCWD, path, directory_of(item), name, AT_SYMLINK_FOLLOW);
}

/* Fails unless the item may take the place of what has its name. */
static int make_way(struct item *item, const struct stat *occupant, struct error *err)
{
    const struct writing *writing = item->to;
    if (!replacing(item)) {
        return error_on(err, EEXIST, item->to_path);
    }
    if (own_files_have(&sink_of(item)->own, occupant)) {
        return refuse_own(item, err);
    }
    /* Or a power cut could take the old file and leave the new one empty. */
    if (writing->fd >= 0 && fsync(writing->fd) != 0) {
        return host_fail(item->to_path, err);
    }
    if (writing->hidden[0] == '\0' &&
        keep_hidden(item, link_descriptor(item, new_hidden(item))) != 0) {
        return host_fail(item->to_path, err);
    }
    return 0;
}

static int host_place(struct item *item, struct error *err)
{
    struct writing *writing = item->to;
    int directory = directory_of(item);
    struct stat occupant;
    if (writing->left_out) {
        return 0;
    }
    int code = fstatat(directory, name_of(item), &occupant, AT_SYMLINK_NOFOLLOW) == 0
                   ? make_way(item, &occupant, err)
                   : 0;
    if (code != 0) {
        return code;
    }
    if ((writing->hidden[0] != '\0' ? renameat(directory, writing->hidden, directory, name_of(item))
                                    : link_descriptor(item, name_of(item))) != 0) {
        return host_fail(item->to_path, err);
    }
    writing->hidden[0] = '\0';
    item->placed = true;
    bool alone = item->parent == NULL && writing->fd >= 0;
    return alone && fsync(writing->fd) != 0 ? host_fail(item->to_path, err) : 0;
}

/* Goes down from the top to the directory of a file that has been placed. */
static int open_directory_of(const struct item *item)
{
    const struct item **chain = memory_zeroed(item->depth, sizeof(const struct item *));
    for (const struct item *at = item->parent; at != NULL; at = at->parent) {
        chain[at->depth] = at;
    }
    int fd = fcntl(sink_of(item)->tree, F_DUPFD_CLOEXEC, 0);
    for (size_t i = 1; fd >= 0 && i < item->depth; i++) {
        int below = openat(fd, chain[i]->name, O_PATH | DIRECTORY_FLAGS);
        close(fd);
        fd = below;
    }
    free(chain);
    return fd;
}

static void host_release(struct item *item)
{
    struct writing *writing = item->to;
    if (writing != NULL && writing->hidden[0] != '\0') {
        unlinkat(directory_of(item), writing->hidden, 0);
    }
    if (writing != NULL && writing->fd >= 0) {
        close(writing->fd);
    }
    free(writing);
    item->to = NULL;
}

static int host_link(struct item *item, const struct item *first, struct error *err)
{
    writing_new(item);
    int from = open_directory_of(first);
    int made =
        from < 0
            ? -1
            : keep_hidden(item, linkat(from, first->name, directory_of(item), new_hidden(item), 0));
    if (made != 0) {
        tree_warn(item->sink->options, item->to_path, "made a copy in place of a hard link: %s",
                  strerror(errno));
    }
    if (from >= 0) {
        close(from);
    }
    int code = made == 0 ? host_place(item, err) : 0;
    host_release(item);
    return code;
}

/* One syncfs() covers a whole tree, but does not reach a FUSE file system, where fsync() does. */
static int make_durable(const struct host_sink *sink, struct error *err)
{
    int code = 0;
    if (sink->tree >= 0) {
        code = syncfs(sink->tree) == 0 ? directory_sync(sink->tree, sink->top_name, err)
                                       : host_fail(sink->top_name, err);
    }
    return code != 0 || sink->above < 0
               ? code
               : directory_sync_parent_at(sink->above, sink->top_name, err);
}

static int host_finish(struct sink *base, int code, struct error *err)
{
    struct host_sink *sink = CONTAINER_OF(base, struct host_sink, sink);
    code = code != 0 ? code : make_durable(sink, err);
    if (sink->tree >= 0) {
        close(sink->tree);
    }
    if (sink->above >= 0) {
        close(sink->above);
    }
    free(sink->top_name);
    free(sink);
    return code;
}

struct sink *host_sink_new(struct varve *handle, const struct varve_tree_options *options)
{
    static const struct sink_ops ops = {
        .aim = host_aim,
        .enter = host_enter,
        .leave = set_attributes,
        .create = host_create,
        .write = host_write,
        .seal = host_seal,
        .place = host_place,
        .link = host_link,
        .release = host_release,
        .finish = host_finish,
    };
    struct host_sink *sink = NEW(struct host_sink);
    sink->sink = (struct sink){.ops = &ops, .options = options};
    sink->own = own_files_of(handle);
    sink->has_proc = host_has_proc();
    sink->above = sink->tree = -1;
    arc4random_buf(&sink->serial, sizeof sink->serial);
    return &sink->sink;
}
