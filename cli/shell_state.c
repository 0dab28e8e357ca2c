#include "cli/shell_state.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <utlist.h>

#include "base/memory.h"
#include "client/handle.h"
#include "client/location.h"

struct shell_store *shell_by_alias(const struct shell *shell, const char *alias)
{
    struct shell_store *store = shell->stores;
    while (store != NULL && strcmp(store->alias, alias) != 0) {
        store = store->next;
    }
    return store;
}

static bool same_store(const char *a, const char *b)
{
    struct stat first, second;
    return strcmp(a, b) == 0 || (stat(a, &first) == 0 && stat(b, &second) == 0 &&
                                 first.st_dev == second.st_dev && first.st_ino == second.st_ino);
}

struct shell_store *shell_by_spelling(const struct shell *shell, const char *spelling)
{
    struct shell_store *store = shell->stores;
    while (store != NULL && !same_store(handle_name(store->handle), spelling)) {
        store = store->next;
    }
    return store;
}

struct shell_store *shell_by_prefix(const struct shell *shell, const char **path)
{
    size_t length = strcspn(*path, ":/");
    if ((*path)[length] != ':') {
        return NULL;
    }
    char *alias = slice_to_string(slice_of(*path, length));
    struct shell_store *store = shell_by_alias(shell, alias);
    free(alias);
    *path += store != NULL ? length + 1 : 0;
    return store;
}

/* Makes up an alias: the volume's or the disk's name, with a number after it if that is taken. */
static char *invent_alias(const struct shell *shell, struct varve *handle)
{
    struct varve_volume volume;
    varve_describe(handle, &volume);
    if (volume.kind == VARVE_DISK) {
        volume.name[strlen(volume.name) - strlen(LOCATION_DISK_SUFFIX)] = '\0';
    }
    volume.name[strcspn(volume.name, ":")] = '\0';
    const char *stem = volume.name[0] != '\0' ? volume.name : "store";
    char *alias = memory_string(stem);
    for (unsigned number = 2; shell_by_alias(shell, alias) != NULL; number++) {
        free(alias);
        alias = memory_printf("%s%u", stem, number);
    }
    return alias;
}

int shell_open(struct shell *shell, const struct invocation *call, const char *spelling,
               const char *alias, struct error *err)
{
    if (alias != NULL && (*alias == '\0' || strpbrk(alias, ":/") != NULL)) {
        return error_set(err, ERROR_USAGE, "a store's name has no ':' or '/', and is not empty");
    }
    if (alias != NULL && shell_by_alias(shell, alias) != NULL) {
        return error_set(err, EEXIST, "%s: an open store has that name; choose another", alias);
    }
    struct varve *handle;
    int code = opened_connect(call, spelling, 0, &handle, err);
    if ((code == EROFS || code == EACCES) && location_kind(spelling) != VARVE_CLUSTER) {
        code = opened_connect(call, spelling, VARVE_READ_ONLY, &handle, err);
    }
    if (code != 0) {
        return code;
    }
    struct shell_store *store = NEW(struct shell_store);
    store->alias = alias != NULL ? memory_string(alias) : invent_alias(shell, handle);
    store->key_file = call->key_file != NULL ? memory_string(call->key_file) : NULL;
    store->directory = memory_string("/");
    store->handle = handle;
    LL_APPEND(shell->stores, store);
    shell->current = store;
    shell->start_pending = false;
    return 0;
}

int shell_close(struct shell *shell, struct shell_store *store, struct error *err)
{
    LL_DELETE(shell->stores, store);
    /* Leave no store current. Falling back on another would aim the next command at the wrong
     * one. */
    if (shell->current == store) {
        shell->current = NULL;
    }
    int code = varve_close(store->handle, err);
    free(store->alias);
    free(store->key_file);
    free(store->directory);
    free(store);
    return code;
}

int shell_current(struct shell *shell, struct shell_store **store, struct error *err)
{
    int code = 0;
    if (shell->start_pending) {
        code = shell_open(shell, shell->start, shell->start->store, NULL, err);
    }
    if (shell->current == NULL && (code == 0 || code == ENOENT)) {
        code = error_set(err, ENOENT, "no store is current; choose one with 'open STORE'");
    }
    *store = shell->current;
    return code;
}

int shell_lend(const struct invocation *call, struct opened *opened, struct error *err)
{
    struct shell_store *store = NULL;
    int code = 0;
    if (invocation_has(call, "store")) {
        store = shell_by_spelling(call->shell, call->store);
    } else {
        code = shell_current(call->shell, &store, err);
    }
    if (store != NULL) {
        opened->handle = store->handle;
        opened->directory = store->directory;
        opened->borrowed = true;
    }
    return code;
}
