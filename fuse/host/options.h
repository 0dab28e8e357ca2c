/* The options of `varve mount -o`. */
#pragma once

#include "base/bytes.h"

/* All zeros is the defaults. */
struct mount_options {
    struct buffer fuse; /* those for the kernel, each after a comma */
    bool read_only;
    bool commit_on_close;
    uint64_t timeout_ms; /* as in struct varve_options */
    uint64_t flush_interval_ms;
    char *log;
    char *history_name; /* NULL for the default, empty for none */
};

/* Adds options that are separated by commas. The later of two wins. */
int mount_options_parse(struct mount_options *options, const char *text, struct error *err);
/* All that libfuse is to be given, for a mount of `store`. The caller frees it. */
char *mount_options_for_fuse(const struct mount_options *options, const char *store);
void mount_options_free(struct mount_options *options);
