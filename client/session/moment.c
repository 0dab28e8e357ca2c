#include "client/session/moment.h"

#include <stdlib.h>
#include <string.h>

#include "base/ascii.h"
#include "base/memory.h"
#include "base/moment.h"
#include "client/session/clock_skew.h"

struct question {
    struct session *session;
    const char *command;
    cJSON *args;
    bool may_be_stale; /* with no leader, the named node's word will do */
    void (*answer)(struct question *question, const cJSON *json, const struct error *failure);
    void *arg;

    moment_done_fn *found;
    struct runtime *runtime;
    int64_t sent; /* by this machine's clock */
    /* In a question that repeats another by the store's clock: the first answer, which it must
     * confirm. */
    struct moment answer_so_far;
    int64_t skew;
    int64_t asked;        /* 0 for now, and for a name */
    struct error refusal; /* why the spelling is no time */
    bool is_phrase;       /* the spelling is tried as a name first, and then means `phrase_time` */
    int64_t phrase_time;
    moment_snapshots_fn *listed;
};

static void on_result(void *arg, const struct op_result *result);

static void ask(struct question *question)
{
    struct buffer args = {0};
    json_print(&args, question->args);
    struct op op = {
        .type = OP_COMMAND,
        .flags = OP_ANY_NODE,
        .name = slice_of_string(question->command),
        .name2 = buffer_slice(&args),
    };
    session_submit(question->session, &op, on_result, question);
    buffer_free(&args);
}

static void on_result(void *arg, const struct op_result *result)
{
    struct question *question = arg;
    if (result->code == ETIMEDOUT && question->may_be_stale) {
        question->may_be_stale = false;
        cJSON_AddTrueToObject(question->args, "stale");
        ask(question);
        return;
    }
    struct error failure;
    struct slice text = result->text;
    cJSON *json = result->code == 0 ? json_parse(text) : NULL;
    if (result->code != 0) {
        text = text.size > 0 ? text : slice_of_string(strerror(result->code));
        error_format(&failure, result->code, "%.*s", SLICE_ARGS(text));
    }
    question->answer(question, json, result->code != 0 ? &failure : NULL);
    cJSON_Delete(json);
    cJSON_Delete(question->args);
    free(question);
}

static struct question *question_new(struct session *session, const char *command, void *arg)
{
    struct question *question = NEW(struct question);
    question->session = session;
    question->command = command;
    question->args = cJSON_CreateObject();
    question->arg = arg;
    return question;
}

/* A spelling that is no time was tried as a name, and there is no such snapshot. */
static struct error explain_unknown(const struct question *question)
{
    struct error why = question->refusal;
    if (why.code == EINVAL) {
        error_format(&why, ENOENT, "%s, or a name from `varve snapshot list`",
                     question->refusal.message);
    }
    return why;
}

static void ask_for_time(struct question *question, int64_t time)
{
    question->asked = time != INT64_MAX ? time : 0;
    question->sent = runtime_wall(question->runtime);
    json_add_i64(question->args, "time", time);
    json_add_i64(question->args, "clock", question->sent);
    ask(question);
}

/* A reading that falls before the volume began is not the one that the user meant. */
static void answer_confirmation(struct question *question, const cJSON *json,
                                const struct error *failure)
{
    struct error why;
    int64_t commit = 0;
    json_get_i64(json, "commit", &commit);
    if (failure != NULL && failure->code == ENOENT) {
        failure = NULL;
    } else if (failure != NULL ? failure->code == ERANGE
                               : commit != question->answer_so_far.commit) {
        clock_skew_explain(question->skew, "only a snapshot or a commit's exact time is sure",
                           &why);
        failure = &why;
    }
    question->found(question->arg, failure == NULL ? &question->answer_so_far : NULL, failure);
}

/* If the two clocks differ, the user may have gone by either, so the answer stands only if the time
 * leads to the same commit by both. Returns whether it has asked for the other reading. One that is
 * far in this machine's future was not taken from its clock. */
static bool confirm(const struct question *question, const cJSON *json, const struct moment *moment)
{
    int64_t skew = clock_skew_of(json, question->sent, runtime_wall(question->runtime));
    if (moment->asked == moment->commit || moment->asked <= 0 ||
        !clock_skew_matters(skew, question->sent - moment->asked) ||
        moment->asked - question->sent > llabs(skew) / 2 || skew > INT64_MAX - moment->asked) {
        return false;
    }
    struct question *next = question_new(question->session, question->command, question->arg);
    next->answer = answer_confirmation;
    next->found = question->found;
    next->answer_so_far = *moment;
    next->skew = skew;
    json_add_i64(next->args, "time", moment->asked + skew);
    ask(next);
    return true;
}

static void answer_moment(struct question *question, const cJSON *json, const struct error *failure)
{
    if (failure != NULL && failure->code == ENOENT && question->is_phrase) {
        struct question *next = question_new(question->session, question->command, question->arg);
        next->answer = answer_moment;
        next->runtime = question->runtime;
        next->found = question->found;
        ask_for_time(next, question->phrase_time);
        return;
    }
    struct error why;
    struct moment moment = {.thinned = json_get_flag(json, "thinned")};
    if (failure != NULL && failure->code == ENOENT && question->refusal.code != 0) {
        why = explain_unknown(question);
        failure = &why;
    } else if (failure == NULL &&
               (!json_get_i64(json, "commit", &moment.commit) || moment.commit <= 0)) {
        error_format(&why, ERROR_MALFORMED, "the node's answer names no commit");
        failure = &why;
    }
    moment.asked = question->asked != 0 ? question->asked : moment.commit;
    if (failure != NULL || !confirm(question, json, &moment)) {
        question->found(question->arg, failure == NULL ? &moment : NULL, failure);
    }
}

int moment_parse_bound(const char *spelling, int64_t now, int64_t *time, struct error *err)
{
    /* Commit times do not follow a clock that is set back, so now is later than any time. */
    *time = INT64_MAX;
    return ascii_same(spelling, "now") ? 0 : moment_parse(spelling, now, time, err);
}

void moment_find(struct session *session, struct runtime *runtime, const char *spelling,
                 moment_done_fn *done, void *arg)
{
    struct question *question = question_new(session, "history.moment", arg);
    question->answer = answer_moment;
    question->found = done;
    question->runtime = runtime;
    int64_t time = 0;
    int code = moment_parse_bound(spelling, runtime_wall(runtime), &time, &question->refusal);
    if (code == 0 && moment_is_reserved(spelling)) {
        ask_for_time(question, time);
        return;
    }
    question->is_phrase = code == 0;
    question->phrase_time = time;
    question->may_be_stale = true;
    cJSON_AddStringToObject(question->args, "snapshot", spelling);
    ask(question);
}

char *moment_explain_thinning(int64_t asked, int64_t commit)
{
    return memory_printf("history around %s has been pruned; using the commit of %s",
                         moment_format(asked).text, moment_format(commit).text);
}

static void answer_snapshots(struct question *question, const cJSON *json,
                             const struct error *failure)
{
    struct snapshot *list = NULL;
    size_t count = 0;
    struct error why;
    const cJSON *array = json_get(json, "snapshots");
    const cJSON *each = NULL;
    cJSON_ArrayForEach(each, array) {
        if (failure == NULL && snapshot_from_json(each, ARRAY_PUSH(list, count), &why) != 0) {
            failure = &why;
        }
    }
    question->listed(question->arg, list, failure == NULL ? count : 0, failure);
    free(list);
}

void moment_list_snapshots(struct session *session, moment_snapshots_fn *done, void *arg)
{
    struct question *question = question_new(session, "snapshot.list", arg);
    question->answer = answer_snapshots;
    question->listed = done;
    question->may_be_stale = true;
    ask(question);
}
