/* What a mount is started with. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "fuse/host/exit_status_file.h"

#define HISTORY_DIR_DEFAULT_NAME ".history"

struct mount_settings {
    const char *directory;    /* absolute, with no symbolic links; outlives the mount */
    const char *fuse_options; /* for libfuse, separated by commas */
    const char *history_name; /* of the history directory that yields; empty for none */
    int64_t view;             /* VARVE_PRESENT, or the commit to show */
    bool commit_on_close;
    const struct exit_status_file *status_file; /* issued before mount_serve() */
};
