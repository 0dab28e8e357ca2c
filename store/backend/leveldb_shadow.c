/* A shadow links to the database's files. LevelDB appends to none of them and removes only the
 * links. It may however reuse the name of a file that a crash left unfinished, and so write through
 * its link; every file that could be one of those is copied instead. */
#include "store/backend/leveldb_shadow.h"

#include <fcntl.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/memory.h"
#include "store/backend/host_files.h"

#define SHARED_MEMORY "/dev/shm"
/* For LevelDB's log and its newest tables. */
#define SHADOW_ROOM (32 * MIB)

struct shadowing {
    char *original;
    char *shadow;
    /* When the oldest manifest was last written. Any table that is older is listed in it, or has a
     * number that it counts as used. */
    time_t settled;
    bool has_manifest;
};

static bool matches(const char *pattern, const char *name)
{
    return fnmatch(pattern, name, 0) == 0;
}

static int note_manifest(void *arg, const char *name, struct error *err)
{
    (void)err;
    struct shadowing *shadowing = arg;
    char *path = memory_printf("%s/%s", shadowing->original, name);
    struct stat status;
    if (matches("MANIFEST-*", name) && stat(path, &status) == 0 &&
        (!shadowing->has_manifest || status.st_mtime < shadowing->settled)) {
        shadowing->settled = status.st_mtime;
        shadowing->has_manifest = true;
    }
    free(path);
    return 0;
}

static int copy_file(const char *from, const char *to, struct error *err)
{
    int source = open(from, O_RDONLY | O_CLOEXEC);
    if (source < 0) {
        return error_from_errno(err, "cannot read %s", from);
    }
    int target = open(to, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    ssize_t copied = target >= 0 ? 1 : -1;
    while (copied > 0) {
        copied = sendfile(target, source, NULL, 4 * MIB);
    }
    int code = copied == 0 ? 0 : error_from_errno(err, "cannot copy %s to %s", from, to);
    close(source);
    if (target >= 0) {
        close(target);
    }
    return code;
}

static int shadow_file(void *arg, const char *name, struct error *err)
{
    const struct shadowing *shadowing = arg;
    char *from = memory_printf("%s/%s", shadowing->original, name);
    char *to = memory_printf("%s/%s", shadowing->shadow, name);
    struct stat status;
    int code = 0;
    if (matches("*.ldb", name) && stat(from, &status) == 0 &&
        status.st_mtime < shadowing->settled) {
        code = symlink(from, to) == 0 ? 0 : error_from_errno(err, "cannot make %s", to);
    } else if (matches("*.ldb", name) || matches("*.log", name) || matches("MANIFEST-*", name) ||
               matches("CURRENT", name)) {
        code = copy_file(from, to, err);
    }
    free(from);
    free(to);
    return code;
}

static bool is_roomy(const char *directory)
{
    struct statvfs status;
    return statvfs(directory, &status) == 0 &&
           (uint64_t)status.f_bavail * status.f_frsize >= SHADOW_ROOM;
}

/* The temporary directory may be on the very disk that is full. */
static const char *choose_parent(void)
{
    const char *temporary = getenv("TMPDIR");
    temporary = temporary != NULL && *temporary != '\0' ? temporary : "/tmp";
    bool is_full = access(temporary, W_OK) == 0 && !is_roomy(temporary);
    return is_full && is_roomy(SHARED_MEMORY) ? SHARED_MEMORY : temporary;
}

static int make_directory(char **shadow, struct error *err)
{
    const char *temporary = choose_parent();
    *shadow = memory_printf("%s/varve-index-XXXXXX", temporary);
    if (mkdtemp(*shadow) != NULL) {
        return 0;
    }
    int code = error_set(err, EIO, "cannot make a directory in %s (%s): set TMPDIR", temporary,
                         strerror(errno));
    free(*shadow);
    *shadow = NULL;
    return code;
}

int leveldb_shadow_new(const char *path, char **shadow, struct error *err)
{
    struct shadowing shadowing = {.original = realpath(path, NULL)};
    int code = make_directory(&shadowing.shadow, err);
    /* A database that is missing has an empty shadow. */
    if (code == 0 && shadowing.original != NULL) {
        code = host_list(shadowing.original, note_manifest, &shadowing, err);
        code = code != 0 ? code : host_list(shadowing.original, shadow_file, &shadowing, err);
    }
    free(shadowing.original);
    if (code != 0) {
        leveldb_shadow_free(shadowing.shadow);
        return code;
    }
    *shadow = shadowing.shadow;
    return 0;
}

void leveldb_shadow_free(char *shadow)
{
    if (shadow == NULL) {
        return;
    }
    char *lost = memory_printf("%s/lost", shadow); /* made by a repair */
    host_remove_directory(lost, NULL);
    host_remove_directory(shadow, NULL);
    free(lost);
    free(shadow);
}
