/* varve retime: back to true time, after a clock was ahead. */
#include <inttypes.h>
#include <stdio.h>

#include "base/moment.h"
#include "cli/opened.h"
#include "cli/print.h"

static int retime(const struct invocation *call, const struct opened *opened, struct error *err)
{
    bool dry = !invocation_has(call, "yes");
    struct varve_retimed retimed;
    int code = varve_retime(opened->handle, dry, &retimed, err);
    if (code != 0) {
        return code;
    }
    if (call->json) {
        cJSON *json = cJSON_CreateObject();
        cJSON_AddBoolToObject(json, "dry_run", dry);
        json_add_integer(json, "commits", retimed.commits);
        cJSON_AddStringToObject(json, "clock", moment_format(retimed.clock).text);
        cJSON_AddStringToObject(json, "newest", moment_format(retimed.newest).text);
        print_json(json, "\n");
    } else if (retimed.commits == 0) {
        printf("no commit is in the future; the store's clock reads %s\n",
               moment_format_local(retimed.clock).text);
    } else if (dry) {
        printf("commits in the future: %" PRIu64 ", up to %s\n", retimed.commits,
               moment_format_local(retimed.newest).text);
        printf("the store's clock reads %s; if that is right, run this again with --yes\n",
               moment_format_local(retimed.clock).text);
    } else {
        printf("commits moved out of the future: %" PRIu64 "\n", retimed.commits);
    }
    return 0;
}

static int run_retime(const struct invocation *call, struct error *err)
{
    return opened_run(call, VARVE_ALLOW_LOCKED, retime, err);
}

const struct command command_retime = {
    .name = "retime",
    .summary = "go back to true time after a clock was ahead",
    .details = "Commit times only rise, so one commit by a clock that is ahead puts all later ones "
               "in the future too. Once the clocks are right, this gives those commits times that "
               "have been. Their order, content and snapshots stay. Without --yes it only says "
               "what it would do.\n"
               "If it is the clock that is behind, set the clock instead: the old times cannot be "
               "brought back.",
    .examples = "varve retime\nvarve retime --yes",
    .shared = TAKES_STORE | TAKES_JSON,
    .options = (const struct command_option[]){{"yes", 0, NULL, "the clock is right: do it"}, {0}},
    .run = run_retime,
};
