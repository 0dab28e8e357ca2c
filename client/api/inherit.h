/* What new content takes over from the file that it replaces, when it brings no attributes of its
 * own, as with an upload or a pipe. */
#pragma once

#include "base/error.h"
#include "client/varve.h"

/* Gives `file` the owner, group, mode and extended attributes of the regular file at `path`, if
 * there is one. Like a write to that file, it drops the set-ID bits and capabilities. */
int inherit_access(struct varve *handle, const char *path, struct varve_file *file,
                   struct error *err);
