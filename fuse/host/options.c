#include "fuse/host/options.h"

#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "base/runtime.h"
#include "base/units.h"
#include "client/varve.h"
#include "fs/format/attributes.h"
#include "fs/format/page.h"
#include "fuse/host/mount_table.h"

static const char *const for_kernel[] = {
    "allow_other", "allow_root",   "auto_unmount",  "suid",           "nosuid",
    "dev",         "nodev",        "exec",          "noexec",         "sync",
    "async",       "dirsync",      "atime",         "noatime",        "fsname=?*",
    "context=?*",  "fscontext=?*", "defcontext=?*", "rootcontext=?*",
};

/* Options that are always in force, and those that fstab holds for mount(8) and systemd. */
static const char *const without_effect[] = {
    "",         "defaults",   "default_permissions",
    "relatime", "nodiratime", "auto",
    "noauto",   "user",       "users",
    "nouser",   "nofail",     "_netdev",
    "x-*",      "X-*",
};

static bool is_among(const char *option, const char *const *patterns, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (fnmatch(patterns[i], option, 0) == 0) {
            return true;
        }
    }
    return false;
}

/* What follows "NAME=", or NULL. */
static const char *value_of(const char *option, const char *name)
{
    size_t length = strlen(name);
    return strncmp(option, name, length) == 0 && option[length] == '=' ? option + length + 1 : NULL;
}

static int parse_ms(const char *option, uint64_t *ms, struct error *err)
{
    int64_t nanos = 0;
    int code = units_parse_duration(strchr(option, '=') + 1, &nanos, err);
    if (code != 0) {
        error_prefix(err, "-o %s", option);
        return code;
    }
    *ms = (uint64_t)(nanos / NANOS_PER_MS) + (nanos % NANOS_PER_MS != 0);
    return 0;
}

static int parse_history_name(struct mount_options *options, const char *name, struct error *err)
{
    if (!child_name_valid(slice_of_string(name))) {
        return error_set(err, EINVAL,
                         "-o history_name=%s: give a file's name, with no slash, or 'none'", name);
    }
    bool none = strcmp(name, "none") == 0 || strcmp(name, FS_RESERVED_NAME) == 0;
    free(options->history_name);
    options->history_name = memory_string(none ? "" : name);
    return 0;
}

static int parse_one(struct mount_options *options, const char *option, struct error *err)
{
    int code = 0;
    if (strcmp(option, "ro") == 0 || strcmp(option, "rw") == 0) {
        options->read_only = strcmp(option, "ro") == 0;
    } else if (strcmp(option, "commit_on_close") == 0) {
        options->commit_on_close = true;
    } else if (value_of(option, "timeout") != NULL) {
        code = parse_ms(option, &options->timeout_ms, err);
        options->timeout_ms = options->timeout_ms != 0 ? options->timeout_ms : VARVE_WAIT_FOREVER;
    } else if (value_of(option, "flush_interval") != NULL) {
        code = parse_ms(option, &options->flush_interval_ms, err);
        options->flush_interval_ms = MAX(options->flush_interval_ms, 1);
    } else if (value_of(option, "log") != NULL) {
        free(options->log);
        options->log = memory_string(value_of(option, "log"));
    } else if (value_of(option, "history_name") != NULL) {
        code = parse_history_name(options, value_of(option, "history_name"), err);
    } else if (is_among(option, for_kernel, COUNT_OF(for_kernel))) {
        buffer_printf(&options->fuse, ",%s", option);
    } else if (!is_among(option, without_effect, COUNT_OF(without_effect))) {
        code = error_set(err, EINVAL, "-o %s: no such option", option);
    }
    return code;
}

int mount_options_parse(struct mount_options *options, const char *text, struct error *err)
{
    char *copy = memory_string(text);
    int code = 0;
    for (char *rest = copy; rest != NULL && code == 0;) {
        code = parse_one(options, strsep(&rest, ","), err);
    }
    free(copy);
    return code;
}

char *mount_options_for_fuse(const struct mount_options *options, const char *store)
{
    struct buffer text = {0};
    buffer_printf(&text, "default_permissions,subtype=" MOUNT_SUBTYPE ",fsname=");
    for (const char *at = store; *at != '\0'; at++) {
        buffer_printf(&text, "%s%c", *at == ',' || *at == '\\' ? "\\" : "", *at);
    }
    /* Reading changes no atime. */
    buffer_printf(&text, ",noatime%.*s,%s", SLICE_ARGS(buffer_slice(&options->fuse)),
                  options->read_only ? "ro" : "rw");
    return (char *)text.data;
}

void mount_options_free(struct mount_options *options)
{
    buffer_free(&options->fuse);
    free(options->log);
    free(options->history_name);
}
