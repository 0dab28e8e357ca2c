#include "client/api/inherit.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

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

int inherit_access(struct varve *handle, const char *path, struct varve_file *file,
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
