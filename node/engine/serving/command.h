/* Commands: the requests that are not operations on files. Each has a name, takes a JSON object
 * and some bytes, and answers with the same. A long answer comes in pages, each with what the
 * client needs to ask for the next. Names and keys are part of the protocol, and stay for good.
 *
 * Everything happens on the loop's thread unless a comment says otherwise. */
#pragma once

#include "base/runtime.h"
#include "node/engine/state/engine_env.h"
#include "node/engine/volume/job.h"

/* What a command needs; the engine sees to it before it runs the command. */
enum command_scope {
    SCOPE_NODE,   /* nothing: any node answers, even with no quorum */
    SCOPE_LEADER, /* a leader with a lease. Needs a key for all volumes. */
    SCOPE_VOLUME, /* the client's volume, as any node has it */
    SCOPE_VIEW,   /* that, unlocked, and the commit that the request's `view` names */
    SCOPE_LIVE,   /* the client's volume at the leader, in order with the session's operations */
};

/* One request. It lives until it is answered, even if the client has gone. */
struct call {
    struct engine *engine;
    struct engine_env *env;
    struct runtime *runtime;
    struct store *store;
    void *arg; /* as given to engine_add_commands() */
    struct credential credential;
    cJSON *args;
    struct slice data;
    /* From SCOPE_VOLUME on. */
    struct volume_settings settings;
    struct volume *volume;
    struct head head; /* SCOPE_VIEW only */
    /* Set for SCOPE_LIVE, and for SCOPE_VOLUME when the request came to the leader as part of a
     * session. Valid only until `run` returns. */
    struct live_volume *live;
    struct server_session *session;

    /* The answer: an empty object and no bytes, for the command to fill. */
    cJSON *result;
    struct buffer result_data;
};

struct engine_command {
    const char *name;
    enum role role; /* the least that may run it */
    enum command_scope scope;
    /* Ends, now or later, in exactly one of the functions below. */
    void (*run)(struct call *call);
};

/* Adds commands that belong to the environment. The table outlives the engine, and ends with a NULL
 * name. The environment answers all of its calls before it frees the engine. The tables that every
 * engine has are listed in node/commands/commands.c. */
void engine_add_commands(struct engine *engine, const struct engine_command *table, void *arg);

/* Answers with the result, or with `failure` if that is not NULL, and frees the call.
 * ERROR_NOT_LEADER makes the client send the request again, to the leader. */
void call_finish(struct call *call, const struct error *failure);
void call_fail(struct call *call, int code, const char *format, ...) PRINTF_LIKE(3);

/* Whether the engine may answer about the present at this instant. */
bool call_is_leased(const struct call *call);

/* Runs `work` on a worker thread and answers with its outcome. The worker is shared: return within
 * a fraction of a second. After ERROR_DAMAGED it runs again if a repair succeeds. */
void call_on_worker(struct call *call, int (*work)(struct call *call, struct error *err));

/* Runs a job on `call->live`, and answers with its result after `finished`. The call stays valid
 * until then, and steps may read its `args` and `data`. */
void call_start_job(struct call *call, const struct job_type *type, void *arg);

/* SCOPE_LEADER: commits a segment of records that belong to no volume, leaving the buffer empty,
 * and answers when they are durable. The next SCOPE_LEADER command starts only then. */
void call_commit(struct call *call, struct buffer *segment);

/* Whether the disks have room for new data. */
bool call_has_room(const struct call *call);
