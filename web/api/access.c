#include "web/api/access.h"

#include <stdlib.h>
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
