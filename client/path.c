#include "client/path.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"

#define LINKS_MAX 40
#define PATH_BYTES_MAX (64 * KIB)

/* A directory on the way down, kept so that `..` can return to it. */
struct level {
    struct attributes attributes; /* the root's hold only `ino` and the type */
    size_t canonical_size;
};

struct resolver {
    struct varve *handle;
    int64_t view;
    unsigned flags;
    char *text; /* the path, as symbolic links have rewritten it */
    const char *rest;
    unsigned links;
    struct level *levels;
    size_t depth;
    struct buffer canonical; /* empty at the root */
};

static int fail_with(int code, struct error *err)
{
    return error_set(err, code, "%s", strerror(code));
}

static void climb_to(struct resolver *resolver, size_t depth, struct place *place)
{
    resolver->depth = MAX(depth, 1);
    const struct level *level = &resolver->levels[resolver->depth - 1];
    resolver->canonical.size = level->canonical_size;
    *place = (struct place){.attributes = level->attributes};
}

static int follow_link(struct resolver *resolver, struct place *place, struct error *err)
{
    if (++resolver->links > LINKS_MAX) {
        return fail_with(ELOOP, err);
    }
    struct op op = {.type = OP_READLINK, .view = resolver->view, .ino = place->attributes.ino};
    struct reply reply;
    int code = handle_run(resolver->handle, &op, &reply, err);
    if (code != 0) {
        return code;
    }
    char *text = memory_printf("%.*s%s", SLICE_ARGS(buffer_slice(&reply.data)), resolver->rest);
    reply_free(&reply);
    free(resolver->text);
    resolver->rest = resolver->text = text;
    climb_to(resolver, text[0] == '/' ? 1 : resolver->depth, place);
    return 0;
}

/* `place` is a directory, and becomes its entry `name`. */
static int descend(struct resolver *resolver, struct slice name, struct place *place,
                   struct error *err)
{
    if (name.size > FS_NAME_MAX) {
        return error_set(err, ENAMETOOLONG, "a name has at most %d bytes", FS_NAME_MAX);
    }
    struct op op = {
        .type = OP_LOOKUP, .view = resolver->view, .ino = place->attributes.ino, .name = name};
    struct reply reply;
    int code = handle_run(resolver->handle, &op, &reply, err);
    reply_free(&reply);
    bool slash_follows = *resolver->rest != '\0';
    bool last = resolver->rest[strspn(resolver->rest, "/")] == '\0';
    if (code != 0 && !(code == ENOENT && last && (resolver->flags & PATH_MAY_BE_NEW))) {
        return code;
    }
    *place = (struct place){.parent = op.ino};
    memcpy(place->name, name.data, name.size);
    if (code == 0) {
        place->attributes = reply.attributes;
    }
    uint32_t mode = place->attributes.mode;
    if (S_ISLNK(mode) && (!last || (resolver->flags & PATH_FOLLOW))) {
        return follow_link(resolver, place, err);
    }
    if (code == 0 && slash_follows && !S_ISDIR(mode)) {
        return fail_with(ENOTDIR, err);
    }
    buffer_printf(&resolver->canonical, "/%s", place->name);
    resolver->levels = memory_resize(resolver->levels, resolver->depth + 1, sizeof(struct level));
    resolver->levels[resolver->depth++] =
        (struct level){place->attributes, resolver->canonical.size};
    return 0;
}

static int resolve(struct resolver *resolver, struct place *place, struct error *err)
{
    int code = 0;
    climb_to(resolver, 1, place);
    while (code == 0) {
        resolver->rest += strspn(resolver->rest, "/");
        struct slice name = slice_of(resolver->rest, strcspn(resolver->rest, "/"));
        resolver->rest += name.size;
        if (name.size == 0) {
            break;
        }
        if (slice_equal(name, slice_of_string("."))) {
            climb_to(resolver, resolver->depth, place);
        } else if (slice_equal(name, slice_of_string(".."))) {
            climb_to(resolver, resolver->depth - 1, place);
        } else {
            code = descend(resolver, name, place, err);
        }
    }
    if (code == 0 && place->attributes.ino == FS_ROOT_INO) {
        struct op op = {.type = OP_GETATTR, .view = resolver->view, .ino = FS_ROOT_INO};
        struct reply reply;
        code = handle_run(resolver->handle, &op, &reply, err);
        place->attributes = reply.attributes;
        reply_free(&reply);
    }
    return code;
}

int path_canonical(struct varve *handle, int64_t view, const char *path, unsigned flags,
                   struct place *place, struct buffer *canonical, struct error *err)
{
    if (*path == '\0') {
        return error_set(err, ENOENT, "the path is empty; the root is /");
    }
    if (strlen(path) > PATH_BYTES_MAX) {
        return error_set(err, ENAMETOOLONG, "a path has at most %zu bytes", PATH_BYTES_MAX);
    }
    struct resolver resolver = {.handle = handle, .view = view, .flags = flags};
    resolver.rest = resolver.text = memory_string(path);
    resolver.levels = NEW(struct level);
    resolver.levels[0].attributes = (struct attributes){.ino = FS_ROOT_INO, .mode = S_IFDIR};
    int code = resolve(&resolver, place, err);
    if (code != 0) {
        error_about(err, path);
    } else if (canonical != NULL) {
        struct slice found = buffer_slice(&resolver.canonical);
        buffer_printf(canonical, "%s%.*s", found.size == 0 ? "/" : "", SLICE_ARGS(found));
    }
    buffer_free(&resolver.canonical);
    free(resolver.levels);
    free(resolver.text);
    return code;
}

int path_resolve(struct varve *handle, int64_t view, const char *path, unsigned flags,
                 struct place *place, struct error *err)
{
    return path_canonical(handle, view, path, flags, place, NULL, err);
}

int path_resolve_directory(struct varve *handle, int64_t view, const char *path,
                           struct place *place, struct buffer *canonical, struct error *err)
{
    int code = path_canonical(handle, view, path, PATH_FOLLOW, place, canonical, err);
    return code == 0 && !S_ISDIR(place->attributes.mode) ? error_on(err, ENOTDIR, path) : code;
}

int path_resolve_destination(struct varve *handle, const char *path, uint32_t mode, bool replace,
                             struct place *place, struct error *err)
{
    int code = path_resolve(handle, VARVE_PRESENT, path, PATH_MAY_BE_NEW, place, err);
    if (code != 0) {
        return code;
    }
    if (place->attributes.ino == 0) {
        bool wants_directory = path[strlen(path) - 1] == '/';
        return wants_directory && !S_ISDIR(mode)
                   ? error_set(err, ENOENT, "%s: no such directory", path)
                   : 0;
    }
    if (!replace) {
        return error_on(err, EEXIST, path);
    }
    if (S_ISDIR(place->attributes.mode) != S_ISDIR(mode)) {
        code = S_ISDIR(mode) ? ENOTDIR : EISDIR;
        return error_on(err, code, path);
    }
    return 0;
}

unsigned path_following(uint64_t flags)
{
    return (flags & VARVE_NO_FOLLOW) ? 0 : PATH_FOLLOW;
}

char *path_join(const char *directory, const char *name)
{
    size_t length = strlen(directory);
    if (name[0] == '/' || length == 0) {
        return memory_string(name);
    }
    return memory_printf("%s%s%s", directory, directory[length - 1] == '/' ? "" : "/", name);
}

struct slice path_last_name(const char *path)
{
    size_t end = strlen(path);
    while (end > 0 && path[end - 1] == '/') {
        end--;
    }
    size_t start = end;
    while (start > 0 && path[start - 1] != '/') {
        start--;
    }
    return slice_of(path + start, end - start);
}

bool path_is_name(struct slice name)
{
    return name.size > 0 && name.size <= FS_NAME_MAX && memchr(name.data, '/', name.size) == NULL &&
           memchr(name.data, '\0', name.size) == NULL && !slice_equal(name, slice_of_string(".")) &&
           !slice_equal(name, slice_of_string(".."));
}
