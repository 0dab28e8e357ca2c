#include "web/api/access.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "client/path.h"

/* Returns the group's permission bits of the nearest directory above `path`, if that is setgid. */
static uint32_t shared_bits(struct varve *handle, const char *path)
{
    char *above = path_join("/", path);
    struct varve_stat stat;
    int code = ENOENT;
    for (struct slice name; code == ENOENT && (name = path_last_name(above)).size > 0;) {
        above[(const char *)name.data - above] = '\0';
        code = varve_stat(handle, VARVE_PRESENT, above, 0, &stat, NULL);
    }
    free(above);
    return code == 0 && (stat.mode & S_ISGID) ? stat.mode & S_IRWXG : 0;
}

uint32_t access_file_mode(struct varve *handle, const char *path)
{
    return 0644 | (shared_bits(handle, path) & ~S_IXGRP);
}

uint32_t access_directory_mode(struct varve *handle, const char *path)
{
    return 0755 | shared_bits(handle, path);
}

struct heir {
    struct varve_file *file;
    int code;
    struct error *err;
};

static bool inherit_xattr(void *arg, const char *name, const void *value, size_t size)
{
    struct heir *heir = arg;
    if (strcmp(name, "security.capability") != 0) {
        heir->code = varve_file_set_xattr(heir->file, name, size > 0 ? value : "", size, heir->err);
    }
    return heir->code == 0;
}

int access_inherit(struct varve *handle, const char *path, struct varve_file *file,
                   struct error *err)
{
    struct varve_stat stat;
    int code = varve_stat(handle, VARVE_PRESENT, path, VARVE_NO_FOLLOW, &stat, err);
    if (code != 0 || !S_ISREG(stat.mode)) {
        return code == ENOENT ? 0 : code;
    }
    struct heir heir = {file, 0, err};
    code = varve_list_xattrs(handle, VARVE_PRESENT, path, inherit_xattr, &heir, err);
    code = code != 0 ? code : heir.code;
    stat.mode &= ACCESSPERMS;
    unsigned fields = VARVE_SET_UID | VARVE_SET_GID | VARVE_SET_MODE;
    return code != 0 ? code : varve_file_set_stat(file, fields, &stat, err);
}
