#include "cli/opened.h"

#include <stdlib.h>

#include "base/memory.h"
#include "base/units.h"
#include "cli/passphrase.h"
#include "cli/shell_state.h"
#include "client/path.h"
#include "client/session/moment.h"

int opened_options(const struct invocation *call, struct varve_options *options, struct error *err)
{
    options->key_file = call->key_file;
    if (call->timeout == NULL || options->timeout_ms != 0) {
        return 0;
    }
    int64_t nanos;
    if (units_parse_duration(call->timeout, &nanos, err) != 0) {
        error_prefix(err, "timeout");
        return ERROR_USAGE;
    }
    options->timeout_ms = nanos == 0 ? VARVE_WAIT_FOREVER : (uint64_t)MAX(nanos / NANOS_PER_MS, 1);
    return 0;
}

static int unlock(const struct invocation *call, struct varve *handle, unsigned flags,
                  struct error *err)
{
    struct varve_volume volume;
    varve_describe(handle, &volume);
    if (!volume.locked || ((flags & VARVE_ALLOW_LOCKED) && call->passphrase_file == NULL)) {
        return 0;
    }
    char *passphrase = NULL;
    int code = passphrase_read(call->passphrase_file, handle_name(handle), &passphrase, err);
    code = code != 0 ? code : varve_unlock(handle, passphrase, err);
    if (code == ERROR_WRONG_KEY && passphrase != NULL) {
        passphrase_explain_refusal(passphrase, err);
    }
    passphrase_free(passphrase);
    return code;
}

int opened_connect(const struct invocation *call, const char *store, unsigned flags,
                   struct varve **handle, struct error *err)
{
    return opened_connect_with(call, store, (struct varve_options){.flags = flags}, handle, err);
}

int opened_connect_with(const struct invocation *call, const char *store,
                        struct varve_options options, struct varve **handle, struct error *err)
{
    unsigned flags = (unsigned)options.flags;
    options.flags |= VARVE_ALLOW_LOCKED;
    struct varve *candidate = NULL;
    int code = opened_options(call, &options, err);
    code = code != 0 ? code : varve_open(store, &options, &candidate, err);
    code = code != 0 ? code : unlock(call, candidate, flags, err);
    if (code != 0) {
        varve_close(candidate, NULL);
        return code;
    }
    *handle = candidate;
    return 0;
}

int64_t opened_view_of(const struct varve_moment *moment)
{
    if (moment->thinned) {
        char *explanation = moment_explain_thinning(moment->asked, moment->commit);
        command_note("%s", explanation);
        free(explanation);
    }
    return moment->commit;
}

int opened_find_view(const struct invocation *call, struct varve *handle, int64_t *view,
                     struct error *err)
{
    struct varve_moment moment = {.commit = VARVE_PRESENT};
    int code = call->time != NULL ? varve_find_moment(handle, call->time, &moment, err) : 0;
    *view = opened_view_of(&moment);
    return code;
}

int opened_open(const struct invocation *call, unsigned flags, struct opened *opened,
                struct error *err)
{
    *opened = (struct opened){.directory = "/"};
    bool timed = call->time != NULL && (call->command->shared & TAKES_TIME);
    flags |= timed ? VARVE_READ_ONLY : 0;
    opened->changing = !(flags & (VARVE_READ_ONLY | VARVE_NO_VOLUME));
    int code = call->shell != NULL ? shell_lend(call, opened, err) : 0;
    if (code == 0 && !opened->borrowed) {
        code = opened_connect(call, call->store, flags, &opened->handle, err);
    }
    if (code == 0 && timed) {
        code = opened_find_view(call, opened->handle, &opened->view, err);
    }
    return code != 0 ? opened_close(opened, code, err) : 0;
}

int opened_close(struct opened *opened, int code, struct error *err)
{
    struct error failure;
    int outcome = 0;
    if (!opened->borrowed) {
        outcome = varve_close(opened->handle, &failure);
    } else if (opened->changing) {
        outcome = varve_commit(opened->handle, &failure);
    }
    opened->handle = NULL;
    /* A command that has reported its own faults leaves the message empty. */
    if (outcome != 0 && err != NULL && (code == 0 || err->message[0] == '\0')) {
        *err = failure;
    }
    return code != 0 ? code : outcome;
}

int opened_run(const struct invocation *call, unsigned flags, opened_work_fn *work,
               struct error *err)
{
    struct opened opened;
    int code = opened_open(call, flags, &opened, err);
    return code != 0 ? code : opened_close(&opened, work(call, &opened, err), err);
}

int opened_change_from_past(const struct invocation *call, unsigned flags, opened_work_fn *work,
                            struct error *err)
{
    struct invocation present = *call;
    present.time = NULL;
    struct opened opened;
    int code = opened_open(&present, flags, &opened, err);
    if (code != 0) {
        return code;
    }
    code = opened_find_view(call, opened.handle, &opened.view, err);
    return opened_close(&opened, code == 0 ? work(call, &opened, err) : code, err);
}

char *opened_path(const struct opened *opened, const char *operand)
{
    /* An empty operand, perhaps from an unset variable, stays empty so that it fails. It must not
     * mean the working directory. */
    return *operand == '\0' ? memory_string("") : path_join(opened->directory, operand);
}
