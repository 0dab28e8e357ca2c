/* An empty file marks a directory as a store and names its format, so that no flipped byte can
 * disown it. While a store is being made or destroyed, the marker has another name. */
#include "store/backend/directory.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/directory_sync.h"
#include "base/memory.h"
#include "store/backend/backend.h"
#include "store/backend/host_files.h"

#define MARKER_PREFIX "varve-format-"
#define MARKER MARKER_PREFIX "1"
#define UNFINISHED_MARKER "varve-unfinished"

static const char *const subdirectories[] = {DIRECTORY_INDEX, DIRECTORY_NEW_INDEX,
                                             DIRECTORY_OLD_INDEX, DIRECTORY_PACKS};

struct survey {
    const char *path;
    bool marked;
    bool unfinished;
    bool has_parts;
    char stranger[256]; /* the name of something that is no part of a store */
};

static bool is_part(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(subdirectories); i++) {
        if (strcmp(name, subdirectories[i]) == 0) {
            return true;
        }
    }
    return strcmp(name, DIRECTORY_WITNESS) == 0;
}

static int survey_name(void *arg, const char *name, struct error *err)
{
    struct survey *survey = arg;
    if (strcmp(name, MARKER) == 0) {
        survey->marked = true;
    } else if (strncmp(name, MARKER_PREFIX, strlen(MARKER_PREFIX)) == 0) {
        return error_set(err, ERROR_FORMAT, "%s has store format %s: upgrade Varve", survey->path,
                         name + strlen(MARKER_PREFIX));
    } else if (strcmp(name, UNFINISHED_MARKER) == 0) {
        survey->unfinished = true;
    } else if (is_part(name)) {
        survey->has_parts = true;
    } else if (strcmp(name, "lost+found") != 0) {
        snprintf(survey->stranger, sizeof survey->stranger, "%s", name);
    }
    return 0;
}

static int no_store(const char *path, struct error *err)
{
    return error_set(err, ENOENT,
                     "there is no store at %s: name one with -s, or make it with "
                     "`varve create`",
                     path);
}

/* Leaves `fd` for the caller to close, also on failure. */
static int open_and_survey(struct survey *survey, bool exclusive, int *fd, struct error *err)
{
    const char *path = survey->path;
    *fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (*fd < 0) {
        if (errno == ENOTDIR) {
            return error_set(err, ENOTDIR,
                             "%s is not a Varve store: a store is a directory, or a "
                             "file whose name ends in .varve",
                             path);
        }
        return errno == ENOENT ? no_store(path, err)
                               : error_from_errno(err, "cannot open %s", path);
    }
    int code = host_lock(*fd, exclusive, path, err);
    code = code != 0 ? code : host_list(path, survey_name, survey, err);
    if (code == 0 && !survey->marked && !survey->unfinished &&
        (survey->has_parts || survey->stranger[0] != '\0')) {
        return error_set(err, ENOTEMPTY,
                         "%s is not a Varve store, and is not empty: name another "
                         "directory",
                         path);
    }
    return code;
}

static int remove_parts(int fd, const char *path, struct error *err)
{
    int code = 0;
    for (size_t i = 0; code == 0 && i < COUNT_OF(subdirectories); i++) {
        /* If the part is a symbolic link, remove only the link. */
        if (unlinkat(fd, subdirectories[i], 0) != 0) {
            char *subdirectory = memory_printf("%s/%s", path, subdirectories[i]);
            code = host_remove_directory(subdirectory, err);
            free(subdirectory);
        }
    }
    if (code == 0 && unlinkat(fd, DIRECTORY_WITNESS, 0) != 0 && errno != ENOENT) {
        code = error_from_errno(err, "cannot remove %s/" DIRECTORY_WITNESS, path);
    }
    return code;
}

static int begin_store(int fd, const char *path, struct error *err)
{
    int marker = openat(fd, UNFINISHED_MARKER, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    if (marker < 0 || close(marker) != 0) {
        return error_from_errno(err, "cannot make a store in %s", path);
    }
    int code = directory_sync(fd, path, err);
    return code != 0 ? code : remove_parts(fd, path, err);
}

int directory_open(const char *path, enum store_mode mode, int *fd, bool *unfinished,
                   struct error *err)
{
    bool create = mode != STORE_READ_ONLY && mode != STORE_READ_WRITE;
    *fd = -1;
    if (create && mkdir(path, 0700) != 0 && errno != EEXIST) {
        return error_from_errno(err, "cannot make %s", path);
    }
    struct survey survey = {.path = path};
    int code = open_and_survey(&survey, mode != STORE_READ_ONLY, fd, err);
    bool occupied = code == ENOTEMPTY || code == ENOTDIR || code == EBUSY || code == ERROR_FORMAT;
    *unfinished = !survey.marked;
    if (mode == STORE_CREATE_NEW && (occupied || survey.marked)) {
        code = error_set(err, EEXIST, "%s already exists: choose another name", path);
    } else if (code == 0 && !survey.marked) {
        code = create ? begin_store(*fd, path, err) : no_store(path, err);
    }
    if (code != 0 && *fd >= 0) {
        close(*fd);
        *fd = -1;
    }
    return code;
}

static int rename_marker(int fd, const char *path, const char *from, const char *to,
                         struct error *err)
{
    if (renameat(fd, from, fd, to) != 0) {
        return error_from_errno(err, "cannot rename %s/%s", path, from);
    }
    return directory_sync(fd, path, err);
}

int directory_finish(int fd, const char *path, struct error *err)
{
    int code = directory_sync(fd, path, err);
    code = code != 0 ? code : rename_marker(fd, path, UNFINISHED_MARKER, MARKER, err);
    return code != 0 ? code : directory_sync_parent(path, err);
}

static int destroy(int fd, const struct survey *survey, struct error *err)
{
    const char *path = survey->path;
    if (!survey->marked && !survey->unfinished) {
        return no_store(path, err);
    }
    if (survey->stranger[0] != '\0') {
        return error_set(err, ENOTEMPTY, "%s holds %s, which is no part of a store: move it first",
                         path, survey->stranger);
    }
    int code = survey->marked ? rename_marker(fd, path, MARKER, UNFINISHED_MARKER, err) : 0;
    code = code != 0 ? code : remove_parts(fd, path, err);
    if (code == 0 && unlinkat(fd, UNFINISHED_MARKER, 0) != 0) {
        return error_from_errno(err, "cannot destroy %s", path);
    }
    if (code == 0) {
        rmdir(path); /* a mount point or a link stays, empty */
    }
    return code;
}

int directory_backend_destroy(const char *path, struct error *err)
{
    struct survey survey = {.path = path};
    int fd = -1;
    int code = open_and_survey(&survey, true, &fd, err);
    if (code == 0) {
        code = destroy(fd, &survey, err);
    }
    if (fd >= 0) {
        close(fd);
    }
    return code;
}
