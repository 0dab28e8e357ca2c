/* The kernel's table of mounts. Nothing here touches a mount, so a dead one cannot hang it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "base/error.h"

#define MOUNT_SUBTYPE "varve"
#define MOUNT_DEFAULT_DIRECTORY "dss"

struct mounted {
    uint64_t device;
    bool is_varve;
    uid_t owner; /* who mounted it, if it is Varve's */
};

/* The path as the table would spell it, which the caller frees. */
int mount_table_resolve(const char *path, char **resolved, struct error *err);
/* Describes the topmost mount on a resolved path. False if there is none. */
bool mount_table_find(const char *directory, struct mounted *mounted);
