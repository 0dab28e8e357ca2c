/* One schedule for each fault that we guard c-raft against. Each returns whether the fault
 * occurred, and runs twice: it must not occur with the guard, and must without. */
#include <raft.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/memory.h"
#include "tests/support/puppet.h"

/* Later releases have mended some of the faults themselves. */
#ifdef RAFT_VERSION_NUMBER
#define UNMENDED false
#else
#define UNMENDED true
#endif

/* Three nodes that agree. The subject is a follower, with puppets for peers once they are cast. */
struct stage {
    struct log_cluster *cluster;
    struct fake_world *world;
    struct log_node *leader;
    struct log_node *subject;
    struct log_node *third;
    struct puppet a; /* in the leader's place */
    struct puppet b;
    uint64_t term;
    uint64_t last;
};

typedef bool schedule_fn(struct stage *stage);

static void cast_puppets(struct stage *stage)
{
    puppet_init(&stage->a, stage->leader, stage->subject);
    puppet_init(&stage->b, stage->third, stage->subject);
    FAKE_AWAIT(stage->world, stage->a.counts[RPC_PROBE] > 0 && stage->b.counts[RPC_PROBE] > 0, 200);
}

static bool play(schedule_fn *schedule, size_t founders, unsigned disabled)
{
    struct stage stage = {.cluster = log_cluster_new(1, founders)};
    stage.world = stage.cluster->world;
    stage.cluster->settings.disabled_guards = disabled;
    stage.leader = log_cluster_start(stage.cluster);
    stage.subject = log_node_next(stage.leader, 1);
    stage.third = log_node_next(stage.leader, 2);
    stage.last = log_node_commit(stage.leader, 1, 8);
    stage.term = consensus_status(stage.leader->consensus).term;
    log_cluster_await_agreement(stage.cluster);

    bool fault = schedule(&stage) || stage.cluster->violation != NULL;
    struct puppet *puppets[] = {&stage.a, &stage.b};
    for (size_t i = 0; i < COUNT_OF(puppets); i++) {
        if (puppets[i]->node != NULL) {
            puppet_free(puppets[i]);
        }
    }
    log_cluster_free(stage.cluster);
    return fault;
}

static uint64_t committed(const struct log_node *node)
{
    return consensus_status(node->consensus).committed;
}

static void restart(struct stage *stage, struct log_node *node)
{
    log_node_crash(node, FAKE_KILL);
    log_node_start(node);
    fake_world_run(stage->world, 10);
}

/* Entries to follow those that all agree on, from a leader `later` terms on. */
static struct rpc append(const struct stage *stage, uint64_t later, const struct log_entry *entries,
                         size_t count)
{
    return (struct rpc){.type = RPC_APPEND,
                        .term = stage->term + later,
                        .index = stage->last,
                        .index_term = stage->term,
                        .commit = stage->last,
                        .entries = entries,
                        .count = count};
}

/* Leaves the subject with two entries that nobody else has. */
static void grow_stale_tail(struct stage *stage, uint64_t later)
{
    struct log_entry stale = {.term = stage->term + later, .kind = ENTRY_BARRIER};
    cast_puppets(stage);
    struct rpc answer =
        puppet_replicate(&stage->a, append(stage, later, (struct log_entry[]){stale, stale}, 2));
    assert_int_equal(answer.index, stage->last + 2);
}

/* The next leader's heartbeat is answered with the stale tail, which it counts as its own. */
static bool stale_tail_is_acknowledged(struct stage *stage)
{
    grow_stale_tail(stage, 1);
    return puppet_replicate(&stage->b, append(stage, 2, NULL, 0)).index > stage->last;
}

/* The next leader has committed its own entries, and the follower takes its tail for them. */
static bool stale_tail_is_committed(struct stage *stage)
{
    grow_stale_tail(stage, 1);
    struct rpc heartbeat = append(stage, 2, NULL, 0);
    heartbeat.commit = stage->last + 2;
    puppet_replicate(&stage->b, heartbeat);
    return committed(stage->subject) > stage->last;
}

/* Figure 8 of the Raft paper: a leader counts copies of an older term's entries. */
static bool old_term_is_committed(struct stage *stage)
{
    grow_stale_tail(stage, 1);
    stage->b.grants_votes = true;
    stage->b.acknowledges = stage->last + 2;
    while ((puppet_await(&stage->b, RPC_VOTE).flags & FLAG_PRE_VOTE) != 0) {
    }
    fake_world_delays(stage->world)->worker_nanos = NANOS_PER_SECOND;
    fake_world_run(stage->world, 3000);
    assert_true(stage->b.counts[RPC_APPEND] > 0);
    return committed(stage->subject) > stage->last;
}

/* Entries arrive faster than a round trip, and none commits while they do. */
static bool commits_starve(struct stage *stage)
{
    *fake_world_delays(stage->world) = (struct fake_delays){20 * NANOS_PER_MS, 0};
    for (uint64_t value = 0; value < 200; value++) {
        log_node_submit(stage->leader, value, 8);
        fake_world_run(stage->world, 1);
    }
    return committed(stage->leader) < stage->last + 100;
}

/* A commit is acknowledged, and then all three lose power. */
static bool acknowledged_write_is_lost(struct stage *stage)
{
    fake_world_delays(stage->world)->worker_nanos = NANOS_PER_SECOND;
    log_node_commit(stage->leader, 2, 8);
    fake_world_delays(stage->world)->worker_nanos = NANOS_PER_MS;
    for (size_t id = 1; id <= 3; id++) {
        log_node_crash(&stage->cluster->nodes[id], FAKE_POWER_CUT);
    }
    for (size_t id = 1; id <= 3; id++) {
        log_node_start(&stage->cluster->nodes[id]);
    }
    fake_world_run(stage->world, 2000);
    return false;
}

/* Gives the subject an uncommitted configuration without puppet b. */
static void propose_removal(struct stage *stage)
{
    struct cluster_config config = *consensus_config(stage->subject->consensus);
    cluster_config_remove(&config, stage->third->id);
    struct log_entry removal = entry_of_config(stage->term + 1, &config);
    cast_puppets(stage);
    puppet_replicate(&stage->a, append(stage, 1, &removal, 1));
    blob_unref(removal.owner);
}

/* Overwrites that configuration. True if the subject then does not ask b for a vote. */
static bool removal_stays(struct stage *stage)
{
    struct log_entry barrier = {.term = stage->term + 2, .kind = ENTRY_BARRIER};
    puppet_replicate(&stage->b, append(stage, 2, &barrier, 1));
    fake_world_run(stage->world, 2000);
    assert_true(stage->a.counts[RPC_VOTE] > 0);
    return stage->b.counts[RPC_VOTE] == 0;
}

/* A restart takes an uncommitted change for committed. */
static bool restart_commits_config(struct stage *stage)
{
    propose_removal(stage);
    restart(stage, stage->subject);
    return removal_stays(stage);
}

/* The configuration to go back to is only in the snapshot, and c-raft crashes looking for it. */
static bool rollback_crashes(struct stage *stage)
{
    propose_removal(stage);
    pid_t child = fork();
    if (child == 0) {
        signal(SIGSEGV, _exit);
        _exit(removal_stays(stage));
    }
    int status = 0;
    assert_int_equal(waitpid(child, &status, 0), child);
    return status != 0;
}

/* A follower reads and stops acknowledging, and is sent the whole backlog. */
static bool backlog_is_unbounded(struct stage *stage)
{
    stage->cluster->settings.compaction_bytes = 16 * MIB;
    log_node_crash(stage->leader, FAKE_KILL);
    restart(stage, stage->subject);
    puppet_init(&stage->b, stage->third, stage->subject);
    stage->b.grants_votes = true;
    stage->b.acknowledges = stage->last + 2; /* the barriers */
    log_cluster_await_leader(stage->cluster);
    for (uint64_t value = 0; value < 24; value++) {
        log_node_submit(stage->subject, value, MIB);
    }
    fake_world_run(stage->world, 1000);
    assert_true(stage->b.bytes > 8 * MIB);
    return stage->b.bytes > 20 * MIB || stage->b.largest_frame > MIB + KIB;
}

/* A sole voter loses an entry that its reader got, and writes another with that index and term. */
static bool sole_voter_reuses_term(struct stage *stage)
{
    log_node_change(stage->leader, AMEND_ADD, 2);
    log_node_start(&stage->cluster->nodes[2]);
    log_cluster_await_agreement(stage->cluster);
    fake_world_run(stage->world, 200);
    fake_disk_crash_after(stage->leader->process, 1);
    log_node_submit(stage->leader, 2, 8);
    fake_world_run(stage->world, 10);
    restart(stage, stage->leader);
    fake_world_run(stage->world, 1000);
    return false;
}

/* One survivor has the longer log and the other the later term, so each refuses the other. */
static bool pre_votes_deadlock(struct stage *stage)
{
    log_node_crash(stage->subject, FAKE_KILL);
    log_node_commit(stage->leader, 2, 8);
    log_node_crash(stage->leader, FAKE_KILL);
    log_node_start(stage->subject);
    puppet_init(&stage->b, stage->third, stage->subject);
    fake_world_run(stage->world, 400);
    puppet_send(&stage->b, (struct rpc){.type = RPC_VOTE, .term = stage->term + 5});
    puppet_await(&stage->b, RPC_VOTE_RESULT);
    log_node_start(stage->leader);
    fake_world_run(stage->world, 5000);
    return log_cluster_leader(stage->cluster) == NULL;
}

/* A node that cannot hear the leader is elected by one that can. */
static bool follower_breaks_promise(struct stage *stage)
{
    fake_cut(stage->leader->process, stage->subject->process, true);
    fake_cut(stage->subject->process, stage->leader->process, true);
    fake_world_run(stage->world, 3000);
    return consensus_status(stage->third->consensus).term != stage->term;
}

/* A restart makes a node forget its promise. */
static bool restart_breaks_promise(struct stage *stage)
{
    cast_puppets(stage);
    restart(stage, stage->subject);
    puppet_send(&stage->b, (struct rpc){.type = RPC_VOTE,
                                        .term = stage->term + 1,
                                        .index = stage->last,
                                        .index_term = stage->term});
    fake_world_run(stage->world, 200);
    return (stage->b.latest[RPC_VOTE_RESULT].flags & FLAG_GRANTED) != 0;
}

/* A successor that lost its election tells voters in later ones to break their promises. */
static bool hand_over_outlives_term(struct stage *stage)
{
    cast_puppets(stage);
    puppet_send(&stage->a, (struct rpc){.type = RPC_TIMEOUT_NOW,
                                        .term = stage->term,
                                        .index = stage->last,
                                        .index_term = stage->term});
    assert_int_equal(puppet_await(&stage->b, RPC_VOTE).flags, FLAG_HAND_OVER);
    return (puppet_await(&stage->b, RPC_VOTE).flags & FLAG_HAND_OVER) != 0;
}

/* A leader that was frozen while another was elected answers as if it still led. */
static bool frozen_leader_answers(struct stage *stage)
{
    fake_process_pause(stage->leader->process);
    fake_world_run(stage->world, 2000);
    return consensus_leased(stage->leader->consensus);
}

/* A node stands for election with entries that are not on its disk yet. */
static bool stands_during_write(struct stage *stage)
{
    cast_puppets(stage);
    fake_world_delays(stage->world)->worker_nanos = 20 * NANOS_PER_SECOND;
    struct log_entry entry = {.term = stage->term + 1, .kind = ENTRY_BARRIER};
    puppet_send(&stage->a, append(stage, 1, &entry, 1));
    puppet_send(&stage->a, (struct rpc){.type = RPC_TIMEOUT_NOW,
                                        .term = entry.term,
                                        .index = stage->last + 1,
                                        .index_term = entry.term});
    fake_world_run(stage->world, 1500);
    return stage->b.counts[RPC_VOTE] > 0;
}

/* The schedules from here on have no guard to turn off: what prevents them is the design. */

/* c-raft takes a stale entry of a later term for the snapshot's last, and keeps it. */
static bool snapshot_leaves_stale_tail(struct stage *stage)
{
    grow_stale_tail(stage, 2);
    struct log_entry config =
        entry_of_config(stage->term + 1, consensus_config(stage->subject->consensus));
    *ARRAY_PUSH(stage->cluster->chosen, stage->cluster->chosen_count) = 7;
    struct rpc snapshot = {.type = RPC_SNAPSHOT,
                           .term = stage->term + 3,
                           .index = stage->last + 1,
                           .index_term = stage->term + 1,
                           .entries = &config,
                           .count = 1};
    assert_int_equal(puppet_replicate(&stage->b, snapshot).index, stage->last + 1);
    blob_unref(config.owner);
    restart(stage, stage->subject);
    return puppet_await(&stage->b, RPC_VOTE).index_term != stage->term + 1;
}

/* The store is copied while the log on disk has a longer, stale tail, which recovery would apply.
 */
static bool copy_starts_under_stale_tail(struct stage *stage)
{
    struct log_node *subject = stage->subject;
    grow_stale_tail(stage, 1);
    subject->store_stalled = true;
    struct log_entry config =
        entry_of_config(stage->term + 2, consensus_config(subject->consensus));
    struct rpc snapshot = {.type = RPC_SNAPSHOT,
                           .term = stage->term + 2,
                           .index = stage->last + 1,
                           .index_term = stage->term + 2,
                           .entries = &config,
                           .count = 1};
    puppet_send(&stage->b, snapshot);
    FAKE_AWAIT(stage->world, consensus_status(subject->consensus).fetch_wanted != 0, 1000);
    blob_unref(config.owner);
    log_node_crash(subject, FAKE_POWER_CUT);
    struct log_mark mark;
    struct error err;
    assert_ok(consensus_inspect(fake_runtime(subject->process), fake_disk(subject->process),
                                subject->id, snapshot.index, &mark, &err),
              err);
    return mark.index != stage->last;
}

/* A leader that hands over votes for its successor, after another in the same term. */
static bool votes_twice(struct stage *stage)
{
    puppet_init(&stage->a, stage->subject, stage->leader);
    puppet_init(&stage->b, stage->third, stage->leader);
    consensus_hand_over(stage->leader->consensus, stage->subject->id);
    struct rpc vote = {.type = RPC_VOTE,
                       .flags = FLAG_HAND_OVER,
                       .term = stage->term + 1,
                       .index = stage->last,
                       .index_term = stage->term};
    puppet_send(&stage->b, vote);
    assert_int_equal(puppet_await(&stage->b, RPC_VOTE_RESULT).flags, FLAG_GRANTED);
    puppet_send(&stage->a, vote);
    return puppet_await(&stage->a, RPC_VOTE_RESULT).flags != 0;
}

/* The second voter misses its own promotion, and then refuses the vote that the first needs. */
static bool new_voter_blocks_election(struct stage *stage)
{
    struct log_node *reader = &stage->cluster->nodes[2];
    log_node_change(stage->leader, AMEND_ADD, reader->id);
    log_node_start(reader);
    log_cluster_await_agreement(stage->cluster);
    fake_world_run(stage->world, 200);
    struct amendment promotion = {.kind = AMEND_PROMOTE, .id = reader->id};
    log_node_crash(reader, FAKE_KILL);
    assert_int_equal(consensus_change(stage->leader->consensus, &promotion, NULL), 0);
    fake_world_run(stage->world, 1000);
    assert_null(log_cluster_leader(stage->cluster));
    log_node_start(reader);
    fake_world_run(stage->world, 3000);
    return log_cluster_leader(stage->cluster) == NULL;
}

struct fault {
    const char *name;
    schedule_fn *schedule;
    size_t founders;
    unsigned guard;
    bool occurs_unguarded;
};

#define NAMED(schedule) #schedule, schedule

static const struct fault faults[] = {
    {NAMED(stale_tail_is_acknowledged), 3, GUARD_MATCHED_ACK, UNMENDED},
    {NAMED(stale_tail_is_committed), 3, GUARD_MATCHED_COMMIT, UNMENDED},
    {NAMED(old_term_is_committed), 3, GUARD_OWN_TERM, UNMENDED},
    {NAMED(commits_starve), 3, GUARD_STEPWISE_COMMIT, UNMENDED},
    {NAMED(acknowledged_write_is_lost), 3, GUARD_SYNC_FIRST, true},
    {NAMED(restart_commits_config), 3, GUARD_CONFIG_ROLLBACK, UNMENDED},
    {NAMED(rollback_crashes), 3, GUARD_CONFIG_ROLLBACK, UNMENDED},
    {NAMED(backlog_is_unbounded), 3, GUARD_WINDOW, true},
    {NAMED(sole_voter_reuses_term), 1, GUARD_SOLE_VOTER, true},
    {NAMED(pre_votes_deadlock), 3, GUARD_PRE_VOTE_TERM, true},
    {NAMED(follower_breaks_promise), 3, GUARD_PROMISE, true},
    {NAMED(restart_breaks_promise), 3, GUARD_PROMISE, true},
    {NAMED(hand_over_outlives_term), 3, GUARD_HAND_OVER, UNMENDED},
    {NAMED(frozen_leader_answers), 3, GUARD_LEASE, true},
    {NAMED(stands_during_write), 3, GUARD_SYNC_FIRST, true},
    {NAMED(snapshot_leaves_stale_tail), 3, 0, false},
    {NAMED(copy_starts_under_stale_tail), 3, 0, false},
    {NAMED(votes_twice), 3, 0, false},
    {NAMED(new_voter_blocks_election), 1, 0, false},
};

static void test_fault(void **state)
{
    const struct fault *fault = *state;
    assert_false(play(fault->schedule, fault->founders, 0));
    if (fault->occurs_unguarded) {
        assert_true(play(fault->schedule, fault->founders, fault->guard));
        print_message("occurs without its guard\n");
    }
}

int main(void)
{
    struct CMUnitTest tests[COUNT_OF(faults)];
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        tests[i] = (struct CMUnitTest){faults[i].name, test_fault, NULL, NULL, (void *)&faults[i]};
    }
    return cmocka_run_group_tests(tests, NULL, NULL);
}
