#include "tests/sim/audit.h"

#include "base/memory.h"
#include "store/verify.h"
#include "tests/sim/faults/schedule.h"

#define COMMITS_SAMPLED 3
#define SCRUB_POLL_MS 1000

static bool is_sound_member(const struct sim *sim, size_t index)
{
    return !sim->nodes[index].retired && (sim->phase == PHASE_HEALED || !sim->nodes[index].outside);
}

/* A leader outside the majority may serve well and yet not reach every node, so it has to go. */
static bool all_agree(struct sim *sim)
{
    struct fake_node *leader = fake_cluster_leader(sim->cluster);
    if (leader != NULL && sim->phase == PHASE_MAJORITY && sim_node_of(sim, leader)->outside) {
        schedule_lose_node(sim, leader);
        return false;
    }
    bool agree = leader != NULL && !sim_node_of(sim, leader)->retired;
    uint64_t committed = agree ? replica_stats(leader->replica).committed : 0;
    for (size_t i = 0; agree && i < sim->cluster->count; i++) {
        struct fake_node *node = &sim->cluster->nodes[i];
        agree = !is_sound_member(sim, i) ||
                (node->replica != NULL && store_applied(node->store) == committed &&
                 !store_needs_copy(node->store) && !replica_stats(node->replica).catching_up);
    }
    return agree;
}

static void note_damage(void *arg, uint32_t volume, const struct signature *signature)
{
    (void)volume, (void)signature;
    *(bool *)arg = true;
}

/* The node must find its damage by itself, so this keeps away from a damaged index. */
static bool is_whole(const struct fake_node *node)
{
    bool damaged = fake_store_index_is_damaged(node->process);
    struct verifier *verifier = verifier_new(
        node->store, &(struct verify_visitor){.damaged = note_damage, .arg = &damaged});
    uint64_t bytes = 0;
    for (bool finished = false; !finished && !damaged;) {
        damaged |= verifier_step(verifier, &bytes, &finished, NULL) != 0;
    }
    verifier_free(verifier);
    return !damaged;
}

static bool all_are_whole(struct sim *sim)
{
    bool whole = true;
    for (size_t i = 0; whole && i < sim->cluster->count; i++) {
        whole = !is_sound_member(sim, i) || is_whole(&sim->cluster->nodes[i]);
    }
    return whole;
}

static void await_settled(struct sim *sim)
{
    uint64_t deadline = sim_deadline(sim);
    sim_await(sim, all_agree, "bring its nodes up to date");
    while (sim_has(sim, FEATURE_DAMAGE) && sim_in_time(sim, deadline, "repair its stores") &&
           !all_are_whole(sim)) {
        sim_sleep(sim, SCRUB_POLL_MS);
        sim_await(sim, all_agree, "bring its nodes up to date");
    }
}

static int check_commit(struct sim *sim, struct volume *volume, const struct head *head,
                        bool present, struct state_range ranges[ZONES], struct error *err)
{
    struct tree *tree = tree_new(volume, head, MIB);
    int code = 0;
    for (size_t i = 0; code == 0 && i < ZONES; i++) {
        const struct zone *zone = &sim->zones[i];
        code = zone_check(zone, tree, volume, present || zone->orderly ? &ranges[i] : NULL, err);
        ranges[i].first = 0;
    }
    if (code != 0) {
        error_prefix(err, present ? "the present" : "the past");
    }
    tree_free(tree);
    return code;
}

/* Walks back through the commits, down to the one that made the lock's file. */
static int check_history(struct sim *sim, struct volume *volume, const struct head *present,
                         struct error *err)
{
    struct state_range ranges[ZONES];
    for (size_t i = 0; i < ZONES; i++) {
        ranges[i] = zone_final_states(&sim->zones[i]);
    }
    int code = check_commit(sim, volume, present, true, ranges, err);
    int64_t time = present->time;
    for (size_t checked = 0; code == 0 && checked < COMMITS_SAMPLED;) {
        struct head head = {0};
        code = head_load_at(volume, time - 1, &head, err);
        if (code == ENOENT || (code == 0 && head.next_ino <= sim->lock_ino)) {
            head_clear(&head);
            return 0;
        }
        time = head.time;
        if (code == 0 && sim_one_in(sim, 8)) {
            code = check_commit(sim, volume, &head, false, ranges, err);
            checked++;
        }
        head_clear(&head);
    }
    return code;
}

static int check_node(struct sim *sim, const struct fake_node *node, struct head *agreed,
                      struct error *err)
{
    struct volume *volume = NULL;
    struct head head = {0};
    int code = fake_node_open_volume(node, &volume, err);
    if (code == 0) {
        code = head_load(volume, &head, err);
    }
    if (code == 0 && agreed->time == 0) {
        head_copy(agreed, &head);
    }
    if (code == 0 && (head.time != agreed->time || !signature_equal(&head.root, &agreed->root))) {
        code = error_set(err, EINVAL, "its head differs from another node's");
    }
    if (code == 0 && (sim->phase == PHASE_MAJORITY || sim_node_of(sim, node)->outside)) {
        code = check_history(sim, volume, &head, err);
    }
    head_clear(&head);
    volume_unref(volume);
    return code;
}

void audit(struct sim *sim)
{
    await_settled(sim);
    struct head agreed = {0};
    for (size_t i = 0; !sim_failed(sim) && i < sim->cluster->count; i++) {
        struct error err;
        if (is_sound_member(sim, i) &&
            check_node(sim, &sim->cluster->nodes[i], &agreed, &err) != 0) {
            sim_fail(sim, "node %zu: %s", i + 1, err.message);
        }
    }
    head_clear(&agreed);
}
