/* What a replica does for its engine. */
#include <stdlib.h>
#include <utlist.h>

#include "base/memory.h"
#include "node/replica/replica_state.h"

static struct replica *replica_of(struct host *host)
{
    return CONTAINER_OF(host, struct replica, host);
}

/* The engine learns of a lost term only at the next update. */
static bool still_leads(const struct replica *replica)
{
    struct consensus_view view = consensus_view(replica->consensus);
    return view.barrier != 0 && view.term == replica->led_term;
}

/* Every segment is durable here, asked for or not. */
static void host_submit(struct host *host, struct blob *segment, bool durable, host_done_fn *done,
                        void *arg)
{
    (void)durable;
    struct replica *replica = replica_of(host);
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

static bool host_leased(struct host *host)
{
    struct replica *replica = replica_of(host);
    return still_leads(replica) && consensus_leased(replica->consensus);
}

static int64_t host_wall(struct host *host)
{
    return consensus_wall(replica_of(host)->consensus);
}

static bool host_has_room(struct host *host)
{
    struct replica *replica = replica_of(host);
    return consensus_room(replica->consensus) > engine_stats(replica->engine).dirty_bytes;
}

static void put_addresses(const struct replica *replica, uint64_t except, struct buffer *addresses)
{
    const struct roster *roster = consensus_roster(replica->consensus);
    const struct member *leader = roster_find(roster, consensus_view(replica->consensus).leader);
    if (leader != NULL && leader->id != except) {
        buffer_put_slice(addresses, slice_of_string(leader->address));
    }
    for (size_t i = 0; i < roster->count; i++) {
        const struct member *member = &roster->members[i];
        /* A node of another cluster would answer with that cluster's data. */
        enum presence presence = consensus_member_status(replica->consensus, member->id).presence;
        bool ours = except == 0 ? presence != PRESENCE_FOREIGN : presence == PRESENCE_UP;
        if (member != leader && member->id != except && ours) {
            buffer_put_slice(addresses, slice_of_string(member->address));
        }
    }
}

static void host_members(struct host *host, struct buffer *addresses)
{
    put_addresses(replica_of(host), 0, addresses);
}

void replica_peer_addresses(void *replica, struct buffer *addresses)
{
    put_addresses(replica, ((struct replica *)replica)->host.replica, addresses);
}

static bool host_admits(struct host *host, const struct credential *credential)
{
    const struct replica_context *context = &replica_of(host)->context;
    return context->admits == NULL || context->admits(context->arg, credential);
}

static void host_repair(struct host *host, host_done_fn *done, void *arg)
{
    repair_request(replica_of(host)->repair, done, arg);
}

const struct host_ops replica_host_ops = {
    .submit = host_submit,
    .leased = host_leased,
    .wall = host_wall,
    .has_room = host_has_room,
    .members = host_members,
    .admits = host_admits,
    .repair = host_repair,
};
