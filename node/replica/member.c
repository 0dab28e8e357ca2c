/* The commands that change who belongs to the cluster and who leads it. Each answers with the
 * member's `id`, the `term` and all `members`. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/json.h"
#include "node/replica/replica_state.h"

/* The member that the argument `node` names, by id or by name. */
static int find_member(const struct replica *replica, const struct call *call, uint64_t *id,
                       struct error *err)
{
    const struct cluster_config *config = consensus_config(replica->consensus);
    const char *node = json_get_string(call->args, "node");
    if (node == NULL) {
        return error_set(err, EINVAL, "the request names no node");
    }
    if (json_get_u64(call->args, "node", id) && cluster_config_find(config, *id) != NULL) {
        return 0;
    }
    for (size_t i = 0; i < config->count; i++) {
        if (strcmp(config->members[i].name, node) == 0) {
            *id = config->members[i].id;
            return 0;
        }
    }
    return error_set(err, ENOENT, "node %s is not a member; see `varve status`", node);
}

static void answer(const struct replica *replica, struct call *call, uint64_t id)
{
    const struct cluster_config *config = consensus_config(replica->consensus);
    json_add_integer(call->result, "id", id);
    json_add_integer(call->result, "term", replica->led_term);
    cJSON *members = cJSON_AddArrayToObject(call->result, "members");
    for (size_t i = 0; i < config->count; i++) {
        cJSON *member = cJSON_CreateObject();
        json_add_integer(member, "id", config->members[i].id);
        cJSON_AddStringToObject(member, "name", config->members[i].name);
        cJSON_AddStringToObject(member, "address", config->members[i].address);
        cJSON_AddStringToObject(member, "role", member_role_name(config->members[i].role));
        cJSON_AddItemToArray(members, member);
    }
    call_finish(call, NULL);
}

/* A request that is sent again after a change of leader finds its member there. */
static uint64_t find_newcomer(const struct cluster_config *config, const struct amendment *change)
{
    for (size_t i = 0; i < config->count; i++) {
        const struct member *member = &config->members[i];
        if (member->role == MEMBER_JOINING && (change->id == 0 || change->id == member->id) &&
            strcmp(member->name, change->name) == 0 &&
            strcmp(member->address, change->address) == 0) {
            return member->id;
        }
    }
    return 0;
}

static int start_add(struct replica *replica, const struct call *call, uint64_t *id,
                     struct error *err)
{
    struct amendment change = {.kind = AMEND_ADD,
                               .name = json_get_string(call->args, "name"),
                               .address = json_get_string(call->args, "address")};
    if (change.name == NULL || change.address == NULL) {
        return error_set(err, EINVAL, "a new member needs a name and an address");
    }
    json_get_u64(call->args, "id", &change.id);
    *id = find_newcomer(consensus_config(replica->consensus), &change);
    if (*id != 0) {
        return 0;
    }
    int code = consensus_change(replica->consensus, &change, err);
    *id = change.id;
    return code;
}

static int start_promote(struct replica *replica, const struct call *call, uint64_t *id,
                         struct error *err)
{
    int code = find_member(replica, call, id, err);
    if (code != 0 || cluster_config_is_voter(consensus_config(replica->consensus), *id)) {
        return code;
    }
    return consensus_change(replica->consensus,
                            &(struct amendment){.kind = AMEND_PROMOTE, .id = *id}, err);
}

/* A leader that is to go hands over, and sends the request on to its successor. */
static int start_remove(struct replica *replica, const struct call *call, uint64_t *id,
                        struct error *err)
{
    int code = find_member(replica, call, id, err);
    if (code != 0) {
        return code;
    }
    if (*id == replica->env.replica) {
        return replica_hand_over(replica, 0, err);
    }
    return consensus_change(replica->consensus,
                            &(struct amendment){.kind = AMEND_REMOVE, .id = *id}, err);
}

typedef int start_fn(struct replica *replica, const struct call *call, uint64_t *id,
                     struct error *err);

/* Waits for its turn, starts the change, and waits until that is committed. */
static bool poll_change(struct replica *replica, struct waiter *waiter, start_fn *start)
{
    if (replica->led_term == 0) {
        call_fail(waiter->call, ERROR_NOT_LEADER, "this node no longer leads");
        return true;
    }
    if (consensus_changing(replica->consensus) || replica->handing != HANDING_NOT) {
        return false;
    }
    if (waiter->member == 0) {
        struct error err;
        if (start(replica, waiter->call, &waiter->member, &err) != 0) {
            call_finish(waiter->call, &err);
            return true;
        }
        replica_update_soon(replica);
        return false;
    }
    if (start == start_promote &&
        !cluster_config_is_voter(consensus_config(replica->consensus), waiter->member)) {
        call_fail(waiter->call, EAGAIN, "node %" PRIu64 " cannot keep pace: try again later",
                  waiter->member);
    } else {
        answer(replica, waiter->call, waiter->member);
    }
    return true;
}

static bool poll_add(struct replica *replica, struct waiter *waiter)
{
    return poll_change(replica, waiter, start_add);
}

static bool poll_promote(struct replica *replica, struct waiter *waiter)
{
    return poll_change(replica, waiter, start_promote);
}

static bool poll_remove(struct replica *replica, struct waiter *waiter)
{
    return poll_change(replica, waiter, start_remove);
}

static void run_add(struct call *call)
{
    replica_wait(call, poll_add);
}

static void run_promote(struct call *call)
{
    replica_wait(call, poll_promote);
}

static void run_remove(struct call *call)
{
    replica_wait(call, poll_remove);
}

/* Answers as the hand-over begins: its end sends the client away, which would then ask again. */
static void run_transfer(struct call *call)
{
    struct replica *replica = call->arg;
    struct error err;
    uint64_t id = 0;
    int code = json_get(call->args, "node") != NULL ? find_member(replica, call, &id, &err) : 0;
    if (code == 0 && id != replica->env.replica) {
        code = replica_hand_over(replica, id, &err);
        id = replica->successor;
        cJSON_AddTrueToObject(call->result, "handing_over");
    }
    if (code != 0) {
        call_finish(call, &err);
    } else {
        answer(replica, call, id);
    }
}

static void run_get_leader(struct call *call)
{
    const struct replica *replica = call->arg;
    answer(replica, call, replica->env.replica);
}

const struct engine_command member_commands[] = {
    {"member.add", ROLE_ADMIN, SCOPE_LEADER, run_add},
    {"member.promote", ROLE_ADMIN, SCOPE_LEADER, run_promote},
    {"member.remove", ROLE_ADMIN, SCOPE_LEADER, run_remove},
    {"leader.transfer", ROLE_ADMIN, SCOPE_LEADER, run_transfer},
    {"leader.get", ROLE_READ, SCOPE_LEADER, run_get_leader},
    {0},
};
