/* What a replica does for its engine. */
#include <stdlib.h>
#include <utlist.h>

#include "base/memory.h"
#include "node/replica/replica_state.h"

static struct replica *replica_of(struct engine_env *env)
{
    return CONTAINER_OF(env, struct replica, env);
}

/* Whether this node still leads in the engine's term. The engine itself learns of a lost term only
 * at the next update. */
static bool still_leads(const struct replica *replica)
{
    struct consensus_status view = consensus_status(replica->consensus);
    return view.barrier != 0 && view.term == replica->led_term;
}

/* Appends the segment to the Raft log. That makes it durable, so `durable` is ignored. */
static void env_submit(struct engine_env *env, struct blob *segment, bool durable,
                       engine_env_done_fn *done, void *arg)
{
    (void)durable;
    struct replica *replica = replica_of(env);
    struct submission *submission = NEW(struct submission);
    *submission = (struct submission){.index = UINT64_MAX, .done = done, .arg = arg};
    if (still_leads(replica)) {
        submission->index = consensus_submit(replica->consensus, segment);
    } else {
        blob_unref(segment);
        replica_update_soon(replica);
    }
    DL_APPEND(replica->submissions, submission);
}

void replica_finish_submissions(struct replica *replica, uint64_t index,
                                const struct error *failure)
{
    while (replica->submissions != NULL && replica->submissions->index <= index) {
        struct submission *submission = replica->submissions;
        DL_DELETE(replica->submissions, submission);
        submission->done(submission->arg, failure);
        free(submission);
    }
}

static bool env_leased(struct engine_env *env)
{
    struct replica *replica = replica_of(env);
    return still_leads(replica) && consensus_leased(replica->consensus);
}

static int64_t env_confirm(struct engine_env *env)
{
    struct replica *replica = replica_of(env);
    return replica->settings.consensus.quorum_reads ? consensus_confirm(replica->consensus) : 0;
}

static bool env_confirmed(struct engine_env *env, int64_t confirmation)
{
    struct replica *replica = replica_of(env);
    return still_leads(replica) && consensus_confirmed(replica->consensus) >= confirmation;
}

static int64_t env_wall(struct engine_env *env)
{
    return consensus_wall(replica_of(env)->consensus);
}

/* Measures again if the last figures show no room, so that no change is refused on old ones. */
static struct disk_space env_space(struct engine_env *env)
{
    struct replica *replica = replica_of(env);
    if (replica->space.room == 0) {
        replica_measure_space(replica);
    }
    return replica->space;
}

static void put_addresses(const struct replica *replica, uint64_t except, struct buffer *addresses)
{
    const struct cluster_config *config = consensus_config(replica->consensus);
    const struct member *leader = consensus_leader(replica->consensus);
    if (leader != NULL && leader->id != except) {
        buffer_put_slice(addresses, slice_of_string(leader->address));
    }
    for (size_t i = 0; i < config->count; i++) {
        const struct member *member = &config->members[i];
        /* A node of another cluster would answer with that cluster's data. */
        enum presence presence = consensus_member_status(replica->consensus, member->id).presence;
        bool ours = except == 0 ? presence != PRESENCE_FOREIGN : presence == PRESENCE_UP;
        if ((leader == NULL || member->id != leader->id) && member->id != except && ours) {
            buffer_put_slice(addresses, slice_of_string(member->address));
        }
    }
}

static void env_members(struct engine_env *env, struct buffer *addresses)
{
    put_addresses(replica_of(env), 0, addresses);
}

void replica_peer_addresses(void *replica, struct buffer *addresses)
{
    put_addresses(replica, ((struct replica *)replica)->env.replica, addresses);
}

static bool env_admits(struct engine_env *env, const struct credential *credential)
{
    const struct replica_context *context = &replica_of(env)->context;
    return context->admits == NULL || context->admits(context->arg, credential);
}

static void env_repair(struct engine_env *env, engine_env_done_fn *done, void *arg)
{
    repair_request(replica_of(env)->repair, done, arg);
}

const struct engine_env_ops replica_env_ops = {
    .submit = env_submit,
    .leased = env_leased,
    .confirm = env_confirm,
    .confirmed = env_confirmed,
    .wall = env_wall,
    .space = env_space,
    .members = env_members,
    .admits = env_admits,
    .repair = env_repair,
};
