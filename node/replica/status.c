/* The `status` command and replica_stats(): how the cluster is, as this node sees it. */
#include <inttypes.h>
#include <stdio.h>

#include "base/json.h"
#include "base/memory.h"
#include "base/units.h"
#include "node/replica/clock_status.h"
#include "node/replica/replica_state.h"

#define SURVEY_LIMIT (500 * NANOS_PER_MS)

struct survey {
    const struct cluster_config *config;
    struct member_status statuses[MEMBERS_MAX];
    struct member_status own;
    uint64_t leader;
    uint64_t committed;
    size_t voters_up;
    size_t voters_whole;          /* of those, the ones that have a store to serve from */
    const struct health *leading; /* the leader's, or NULL */
    bool disowned;                /* the leader's configuration does not have this node */
};

static void take_survey(const struct replica *replica, struct survey *survey)
{
    *survey = (struct survey){.config = consensus_config(replica->consensus)};
    survey->own = consensus_member_status(replica->consensus, replica->env.replica);
    uint64_t leader_term = 0;
    for (size_t i = 0; i < survey->config->count; i++) {
        const struct member *member = &survey->config->members[i];
        survey->statuses[i] = consensus_member_status(replica->consensus, member->id);
        const struct health *health = &survey->statuses[i].health;
        if (survey->statuses[i].presence != PRESENCE_UP) {
            continue;
        }
        survey->voters_up += member->role == MEMBER_VOTER && !survey->statuses[i].other_disk;
        survey->voters_whole += member->role == MEMBER_VOTER && health->progress.applied > 0;
        survey->committed = MAX(survey->committed, health->committed);
        if (health->leader == member->id && health->term > leader_term) {
            survey->leader = member->id;
            survey->leading = health;
            survey->disowned = health->disowns;
            leader_term = health->term;
        }
    }
}

static uint64_t lag_of(const struct survey *survey, const struct health *health)
{
    return survey->committed - MIN(survey->committed, health->progress.applied);
}

/* Leaves `text` empty if nothing is wrong. */
static void describe_member(const struct member_status *status, struct buffer *text)
{
    const struct consensus_progress *progress = &status->health.progress;
    if (status->presence == PRESENCE_DOWN) {
        buffer_printf(text, "it does not answer: start it, or check the network");
    } else if (status->presence == PRESENCE_FOREIGN) {
        buffer_printf(text, "it has the data of another node or cluster: check its configuration, "
                            "or empty its data directory to let it join");
    } else if (status->presence == PRESENCE_BLANK) {
        buffer_printf(text, "its data directory is empty: it joins once a leader takes it in");
    } else if (status->other_disk) {
        buffer_printf(text, "it has run with another data directory, as when its disk was not "
                            "mounted: it rejoins as a reader once a leader takes it in");
    } else if (progress->trouble[0] != '\0') {
        buffer_printf(text, "%s", progress->trouble);
    } else if (status->blocked) {
        buffer_printf(text, "large messages do not reach it: check the network's MTU");
    } else if (progress->room == 0) {
        buffer_printf(text, "its disk has only %s free: free some space, or run `varve prune`",
                      units_format_size(progress->available).text);
    }
}

/* The member with the most to recover from, or 0 if that is not known. */
static uint64_t best_survivor(const struct survey *survey)
{
    uint64_t best = 0;
    struct log_mark best_mark = {0};
    for (size_t i = 0; i < survey->config->count; i++) {
        const struct health *health = &survey->statuses[i].health;
        if (survey->statuses[i].presence != PRESENCE_UP || health->progress.applied == 0) {
            continue;
        }
        if (health->last_index == 0) {
            return 0;
        }
        struct log_mark mark = {health->last_term, health->last_index, health->progress.applied};
        if (log_mark_is_ahead(mark, best_mark)) {
            best = survey->config->members[i].id;
            best_mark = mark;
        }
    }
    return best;
}

static void describe_leader(const struct survey *survey, struct buffer *text)
{
    if (survey->leading->stalled) {
        buffer_printf(text,
                      "commits have stalled, as no majority takes the entries of node %" PRIu64
                      ": check the other nodes' disks, and that large packets reach them",
                      survey->leader);
    } else if (survey->leading->progress.trouble[0] != '\0') {
        buffer_printf(text, "node %" PRIu64 " leads but cannot serve, until a voter is well",
                      survey->leader);
    }
}

static void describe_cluster(const struct survey *survey, struct buffer *text)
{
    size_t voters = cluster_config_voters(survey->config);
    if (survey->disowned) {
        buffer_printf(text, "the node that answered is not a member: stop it, or add it with "
                            "`varve member add`");
    } else if (survey->voters_whole == 0 && 2 * survey->voters_up > voters) {
        buffer_printf(text, "no voter that is up has a whole store: start one that has, or "
                            "restore a backup");
    } else if (survey->leader != 0) {
        describe_leader(survey, text);
    } else if (survey->own.presence == PRESENCE_BLANK && survey->voters_up == 0) {
        buffer_printf(text, "the cluster has not been founded: start all %zu nodes", voters);
    } else if (2 * survey->voters_up <= voters) {
        buffer_printf(text,
                      "there is no leader, as only %zu of %zu voters are up: start the others, or "
                      "if they are lost for good, see `varve recover --help`",
                      survey->voters_up, voters);
        if (best_survivor(survey) != 0) {
            buffer_printf(text, "; of those up, node %" PRIu64 " has the most",
                          best_survivor(survey));
        }
    } else {
        buffer_printf(text, "there is no leader yet: an election is under way");
    }
}

static const char *state_of(const struct survey *survey, size_t at)
{
    const struct member_status *status = &survey->statuses[at];
    if (status->presence == PRESENCE_DOWN || status->presence == PRESENCE_FOREIGN) {
        return "down";
    }
    if (survey->config->members[at].id == survey->leader) {
        return "leader";
    }
    return status->health.candidate ? "candidate" : "follower";
}

static cJSON *node_json(const struct survey *survey, size_t at)
{
    const struct member *member = &survey->config->members[at];
    const struct member_status *status = &survey->statuses[at];
    struct health health = status->presence == PRESENCE_UP ? status->health : (struct health){0};
    cJSON *node = cJSON_CreateObject();
    json_add_integer(node, "id", member->id);
    cJSON_AddStringToObject(node, "name", member->name);
    cJSON_AddStringToObject(node, "address", member->address);
    /* Show an emptied node as joining. It has no vote, even if no leader has changed its role
     * yet. */
    bool emptied = status->presence == PRESENCE_BLANK && survey->voters_up > 0;
    cJSON_AddStringToObject(node, "role",
                            member_role_name(emptied ? MEMBER_JOINING : member->role));
    cJSON_AddStringToObject(node, "state", state_of(survey, at));
    json_add_integer(node, "applied", health.progress.applied);
    json_add_integer(node, "lag", lag_of(survey, &health));
    json_add_integer(node, "available", health.progress.available);
    return node;
}

static void add_problem(cJSON *problems, struct buffer *text)
{
    if (text->size > 0) {
        cJSON_AddItemToArray(problems, cJSON_CreateString((const char *)text->data));
    }
    buffer_free(text);
}

static void add_node(const struct survey *survey, size_t at, cJSON *nodes, cJSON *problems)
{
    const struct member *member = &survey->config->members[at];
    cJSON *node = node_json(survey, at);
    struct buffer problem = {0};
    describe_member(&survey->statuses[at], &problem);
    if (problem.size > 0) {
        struct buffer line = {0};
        cJSON_AddStringToObject(node, "problem", (const char *)problem.data);
        buffer_printf(&line, "node %" PRIu64 " at %s: %s", member->id, member->address,
                      (const char *)problem.data);
        add_problem(problems, &line);
    }
    buffer_free(&problem);
    cJSON_AddItemToArray(nodes, node);
}

static void advise_on_voters(const struct cluster_config *config, struct buffer *text)
{
    size_t voters = cluster_config_voters(config);
    for (size_t i = 0; i < config->count && voters % 2 == 0 && text->size == 0; i++) {
        if (config->members[i].role == MEMBER_READER) {
            buffer_printf(text,
                          "%zu voters survive no more failures than %zu: run `varve member promote "
                          "%" PRIu64 "`",
                          voters, voters - 1, config->members[i].id);
        }
    }
}

static bool answer_status(struct replica *replica, struct waiter *waiter)
{
    if (!consensus_surveyed(replica->consensus, waiter->since) &&
        runtime_now(replica->context.runtime) - waiter->since < SURVEY_LIMIT) {
        return false;
    }
    struct survey survey;
    take_survey(replica, &survey);
    cJSON *result = waiter->call->result;
    json_add_integer(result, "leader", survey.leader);
    json_add_integer(result, "term", survey.own.health.term);
    cJSON *nodes = cJSON_AddArrayToObject(result, "nodes");
    cJSON *problems = cJSON_AddArrayToObject(result, "problems");
    struct buffer text = {0};
    describe_cluster(&survey, &text);
    add_problem(problems, &text);
    for (size_t i = 0; i < survey.config->count; i++) {
        add_node(&survey, i, nodes, problems);
    }
    advise_on_voters(survey.config, &text);
    add_problem(problems, &text);
    clock_status_add(replica, waiter->call->credential.volume, result, problems);
    call_finish(waiter->call, NULL);
    return true;
}

static void run_status(struct call *call)
{
    replica_wait(call, answer_status);
    consensus_survey(((struct replica *)call->arg)->consensus);
}

const struct engine_command status_commands[] = {
    {"status", ROLE_READ, SCOPE_NODE, run_status},
    {0},
};

struct replica_stats replica_stats(struct replica *replica)
{
    struct survey survey;
    take_survey(replica, &survey);
    const struct health *own = &survey.own.health;
    struct repair_stats repairs = repair_stats(replica->repair);
    struct replica_stats stats = {
        .term = own->term,
        .leader = own->leader,
        .leading = replica->led_term != 0,
        .committed = own->committed,
        .applied = own->progress.applied,
        .lag = lag_of(&survey, own),
        .members = survey.config->count,
        .available = replica->available,
        .has_room = consensus_room(replica->consensus) > 0,
        .catching_up = replica->copying,
        .repaired = repairs.repaired,
        .repair_failures = repairs.failed,
    };
    for (size_t i = 0; i < survey.config->count; i++) {
        stats.members_up += survey.statuses[i].presence == PRESENCE_UP;
    }
    struct buffer text = {0};
    describe_member(&survey.own, &text);
    if (text.size == 0) {
        describe_cluster(&survey, &text);
    }
    snprintf(stats.problem, sizeof stats.problem, "%.*s", SLICE_ARGS(buffer_slice(&text)));
    buffer_free(&text);
    return stats;
}
