/* The last check: every member holds the same head, and each zone is as its model says. Earlier
 * commits can be read whole, and show each orderly zone in states that it had, in their order. */
#include "base/memory.h"
#include "tests/sim/sim.h"

#define SETTLE_MS 60000
#define COMMITS_SAMPLED 6

static bool is_member(const struct sim *sim, size_t index)
{
    return !sim->retired[index];
}

static bool all_agree(struct sim *sim)
{
    struct fake_node *leader = fake_cluster_leader(sim->cluster);
    bool agree = leader != NULL && is_member(sim, (size_t)(leader - sim->cluster->nodes));
    for (size_t i = 0; agree && i < sim->cluster->count; i++) {
        struct fake_node *node = &sim->cluster->nodes[i];
        agree = !is_member(sim, i) ||
                (!replica_stats(node->replica).catching_up &&
                 store_applied(node->store) == replica_stats(leader->replica).committed);
    }
    return agree;
}

/* Finds the zone's state among those up to `*last`, and sets `*last` to the latest that it can be.
 */
static int check_zone(struct tree *tree, struct volume *volume, const struct zone *zone,
                      bool present, size_t *last, struct error *err)
{
    uint64_t digest = 0;
    int code = model_digest_of_tree(tree, volume, zone->ino, &digest, err);
    if (!present && !zone->orderly) {
        return code;
    }
    size_t first = !present ? 0 : zone->abandoned ? zone->durable : zone->state_count - 1;
    for (size_t i = *last + 1; code == 0 && i-- > first;) {
        if (zone->states[i] == digest) {
            *last = i;
            return 0;
        }
    }
    return code != 0 ? code
                     : error_set(err, EINVAL, "it is in none of the states from %zu to %zu", first,
                                 *last);
}

static int check_commit(struct sim *sim, struct volume *volume, const struct head *head,
                        bool present, size_t latest[ZONES], struct error *err)
{
    struct tree *tree = tree_new(volume, head, MIB);
    int code = 0;
    for (size_t i = 0; code == 0 && i < ZONES; i++) {
        code = check_zone(tree, volume, &sim->zones[i], present, &latest[i], err);
        if (code != 0) {
            error_prefix(err, "zone %zu of the %s", i, present ? "present" : "past");
        }
    }
    tree_free(tree);
    return code;
}

/* Walks back through the commits, down to the one that made the lock's file, the last of the
 * set-up. */
static int check_history(struct sim *sim, struct volume *volume, const struct head *present,
                         struct error *err)
{
    size_t latest[ZONES];
    for (size_t i = 0; i < ZONES; i++) {
        latest[i] = sim->zones[i].state_count - 1;
    }
    int code = check_commit(sim, volume, present, true, latest, err);
    int64_t time = present->time;
    for (size_t checked = 0; code == 0 && checked < COMMITS_SAMPLED;) {
        struct head head = {0};
        code = head_load_at(volume, time - 1, &head, err);
        if (code == ENOENT || (code == 0 && head.next_ino <= sim->lock_ino)) {
            head_clear(&head);
            return 0;
        }
        time = head.time;
        if (code == 0 && sim_below(sim, 4) == 0) {
            code = check_commit(sim, volume, &head, false, latest, err);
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
    if (code == 0) {
        code = check_history(sim, volume, &head, err);
    }
    head_clear(&head);
    volume_unref(volume);
    return code;
}

void audit(struct sim *sim)
{
    sim_await(sim, all_agree, SETTLE_MS, "bring all nodes up to date");
    struct head agreed = {0};
    for (size_t i = 0; sim->failure.code == 0 && i < sim->cluster->count; i++) {
        struct error err;
        if (is_member(sim, i) && check_node(sim, &sim->cluster->nodes[i], &agreed, &err) != 0) {
            sim_fail(sim, "node %zu: %s", i + 1, err.message);
        }
    }
    if (sim->failure.code == 0) {
        sim->counts.elections += replica_stats(fake_cluster_leader(sim->cluster)->replica).term - 1;
    }
    head_clear(&agreed);
}
