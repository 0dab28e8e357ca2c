#include "cli/files/operands.h"

#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "cli/shell_state.h"
#include "client/path.h"

#define GLOB_MATCHES_MAX 1000000

struct operand operand_of(const struct invocation *call, const struct opened *opened,
                          const char *text)
{
    const char *path = text;
    const struct shell_store *store = call->shell ? shell_by_prefix(call->shell, &path) : NULL;
    return (struct operand){
        .text = text,
        .handle = store != NULL ? store->handle : opened->handle,
        .path = store != NULL ? path_join(store->directory, path) : opened_path(opened, path),
    };
}

void operand_free(struct operand *operand)
{
    free(operand->path);
}

int operand_travel(const struct invocation *call, const struct opened *opened,
                   struct operand *operand, struct error *err)
{
    if (operand->handle == opened->handle && opened->view != VARVE_PRESENT) {
        operand->view = opened->view;
        return 0;
    }
    return opened_find_view(call, operand->handle, &operand->view, err);
}

struct visitor {
    const struct invocation *call;
    const struct opened *opened;
    operand_fn *visit;
    void *arg;
    int code; /* the last failure */
};

/* Whether the next operand would only fail in the same way. */
static bool hopeless(const struct visitor *visitor)
{
    return visitor->code == ECANCELED || visitor->code == ETIMEDOUT || visitor->code == EPIPE;
}

static void note(struct visitor *visitor, int code, const struct error *err)
{
    if (code != 0) {
        command_report(err);
        visitor->code = code;
    }
}

static void visit_one(struct visitor *visitor, const struct operand *operand)
{
    struct error err;
    note(visitor, visitor->visit(visitor->call, operand, visitor->arg, &err), &err);
}

struct matches {
    const char *glob;
    char **names;
    size_t count;
};

static bool match_entry(void *arg, const char *name, const struct varve_stat *stat)
{
    (void)stat;
    struct matches *matches = arg;
    if (fnmatch(matches->glob, name, FNM_PERIOD) == 0) {
        *ARRAY_PUSH(matches->names, matches->count) = memory_string(name);
    }
    return matches->count <= GLOB_MATCHES_MAX;
}

/* Visits each name that matches the glob. Returns false if there is none; the caller then takes the
 * operand literally, as sh does. */
static bool visit_matches(struct visitor *visitor, const struct operand *operand, const char *glob)
{
    const char *slash = strrchr(operand->path, '/');
    size_t last = strlen(slash + 1), lead = strlen(operand->text) - last;
    char *directory = slice_to_string(slice_of(operand->path, strlen(operand->path) - last));
    struct matches matches = {.glob = strrchr(glob, '/') ? strrchr(glob, '/') + 1 : glob + lead};
    struct error err;
    int code =
        varve_list(operand->handle, operand->view, directory, NULL, match_entry, &matches, &err);
    if (matches.count > GLOB_MATCHES_MAX) {
        code = error_set(&err, E2BIG, "%s: it matches more than %d names", operand->text,
                         GLOB_MATCHES_MAX);
    }
    note(visitor, code, &err);
    for (size_t i = 0; i < matches.count; i++) {
        char *text = memory_printf("%.*s%s", (int)lead, operand->text, matches.names[i]);
        struct operand match = {text, operand->handle, operand->view,
                                path_join(directory, matches.names[i])};
        if (code == 0 && !hopeless(visitor)) {
            visit_one(visitor, &match);
        }
        operand_free(&match);
        free(text);
        free(matches.names[i]);
    }
    free(matches.names);
    free(directory);
    return code != 0 || matches.count > 0;
}

static const char *glob_of(const struct invocation *call, const char *text)
{
    return call->shell != NULL ? words_glob_of(call->shell->line, text) : NULL;
}

static void visit_text(struct visitor *visitor, const char *text)
{
    struct operand operand = operand_of(visitor->call, visitor->opened, text);
    const char *glob = glob_of(visitor->call, text);
    struct error err;
    int code = operand_travel(visitor->call, visitor->opened, &operand, &err);
    note(visitor, code, &err);
    if (code == 0 && (glob == NULL || !visit_matches(visitor, &operand, glob))) {
        visit_one(visitor, &operand);
    }
    if (visitor->opened->changing && operand.handle != visitor->opened->handle) {
        note(visitor, varve_commit(operand.handle, &err), &err);
    }
    operand_free(&operand);
}

int operands_visit(const struct invocation *call, const struct opened *opened, int count,
                   operand_fn *visit, void *arg, struct error *err)
{
    struct visitor visitor = {call, opened, visit, arg, 0};
    for (int i = 0; i < MAX(count, 1) && !hopeless(&visitor); i++) {
        visit_text(&visitor, count > 0 ? call->operands[i] : opened->directory);
    }
    return visitor.code != 0 ? error_set(err, visitor.code, "%s", "") : 0;
}

int operands_run(const struct invocation *call, unsigned flags, operand_fn *visit, void *arg,
                 struct error *err)
{
    struct opened opened;
    int code = opened_open(call, flags, &opened, err);
    if (code != 0) {
        return code;
    }
    code = operands_visit(call, &opened, call->operand_count, visit, arg, err);
    return opened_close(&opened, code, err);
}

bool operands_are_several(const struct invocation *call, int count)
{
    return count > 1 || (count == 1 && glob_of(call, call->operands[0]) != NULL);
}

uint32_t operands_masked(uint32_t mode)
{
    mode_t mask = umask(S_IRWXG | S_IRWXO);
    umask(mask);
    return mode & ~mask;
}
