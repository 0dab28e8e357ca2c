#include "tests/support/log_cluster.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"

#define PATIENCE_MS 20000

static void violate(struct log_cluster *cluster, const char *what)
{
    if (cluster->violation == NULL) {
        cluster->violation = what;
    }
}

static void apply_next(struct log_node *node)
{
    struct log_cluster *cluster = node->cluster;
    uint64_t index = ++node->progress.applied;
    struct slice data;
    struct blob *owner = consensus_read(node->consensus, index, &data);
    struct cursor cursor = cursor_of(data);
    uint64_t value = cursor_u64(&cursor);
    blob_unref(owner);
    if (index == cluster->chosen_count) {
        *ARRAY_PUSH(cluster->chosen, cluster->chosen_count) = value;
    } else if (cluster->chosen[index] != value) {
        violate(cluster, "two nodes committed different entries at one index");
    }
}

static void check_lease(struct log_node *node)
{
    struct log_cluster *cluster = node->cluster;
    if (!consensus_leased(node->consensus)) {
        return;
    }
    if (consensus_status(node->consensus).committed + 1 < cluster->chosen_count) {
        violate(cluster, "a leader with a lease lacks a committed entry");
    }
    for (size_t id = 1; id <= LOG_NODES_MAX; id++) {
        const struct log_node *other = &cluster->nodes[id];
        if (other != node && other->consensus != NULL && !fake_process_crashed(other->process) &&
            consensus_leased(other->consensus)) {
            violate(cluster, "two nodes have a lease");
        }
    }
}

static void on_changed(void *arg)
{
    struct log_node *node = arg;
    if (fake_process_crashed(node->process)) {
        return;
    }
    struct consensus_status view = consensus_status(node->consensus);
    while (!node->store_stalled && node->progress.applied + 1 >= view.first &&
           node->progress.applied < view.committed) {
        apply_next(node);
    }
    consensus_set_progress(node->consensus, &node->progress);
    check_lease(node);
}

/* Syncing and copying take a while. */
static void on_store_timer(void *arg)
{
    struct log_node *node = arg;
    timer_start(node->store_timer, 20);
    struct consensus_status view = consensus_status(node->consensus);
    struct consensus_progress *progress = &node->progress;
    if (node->store_stalled) {
        return;
    }
    if (progress->applied < MAX(view.fetch_wanted, view.first - 1)) {
        progress->applied = node->cluster->chosen_count - 1;
        node->copies++;
    }
    if (progress->synced < MAX(view.fetch_wanted, view.sync_wanted)) {
        progress->synced = progress->applied;
    }
    on_changed(node);
}

static void on_accept(void *arg, struct link *link)
{
    consensus_accept(((struct log_node *)arg)->consensus, link);
}

struct log_cluster *log_cluster_new(uint64_t seed, size_t founders)
{
    log_set_level(getenv("VARVE_TEST_LOG") != NULL ? LOG_LEVEL_DEBUG : LOG_LEVEL_OFF);
    struct log_cluster *cluster = NEW(struct log_cluster);
    cluster->world = fake_world_new(seed);
    cluster->settings = consensus_default_settings();
    cluster->settings.compaction_bytes = 256 * KIB;
    while (cluster->chosen_count <= FOUNDING_INDEX) {
        *ARRAY_PUSH(cluster->chosen, cluster->chosen_count) = 0;
    }
    for (uint64_t id = 1; id <= LOG_NODES_MAX; id++) {
        struct log_node *node = &cluster->nodes[id];
        node->cluster = cluster;
        node->id = id;
        node->process = fake_process_new(cluster->world);
        snprintf(node->address, sizeof node->address, "node%u:1", (unsigned)id);
        log_node_wipe(node);
        if (id <= founders) {
            assert_int_equal(cluster_config_add(&cluster->settings.founders, id, "", node->address,
                                                MEMBER_VOTER, NULL),
                             0);
        }
    }
    return cluster;
}

void log_cluster_free(struct log_cluster *cluster)
{
    for (size_t id = 1; id <= LOG_NODES_MAX; id++) {
        log_node_crash(&cluster->nodes[id], FAKE_KILL);
    }
    fake_world_free(cluster->world);
    free(cluster->chosen);
    free(cluster);
}

struct log_node *log_cluster_start(struct log_cluster *cluster)
{
    for (size_t id = 1; id <= cluster->settings.founders.count; id++) {
        log_node_start(&cluster->nodes[id]);
    }
    struct log_node *leader = log_cluster_await_leader(cluster);
    log_cluster_await_agreement(cluster);
    return leader;
}

struct log_node *log_cluster_leader(struct log_cluster *cluster)
{
    for (size_t id = 1; id <= LOG_NODES_MAX; id++) {
        struct log_node *node = &cluster->nodes[id];
        if (node->consensus != NULL && !fake_process_crashed(node->process) &&
            consensus_leased(node->consensus)) {
            return node;
        }
    }
    return NULL;
}

struct log_node *log_cluster_await_leader(struct log_cluster *cluster)
{
    FAKE_AWAIT(cluster->world, log_cluster_leader(cluster) != NULL, PATIENCE_MS);
    return log_cluster_leader(cluster);
}

static bool agrees(struct log_cluster *cluster)
{
    const struct log_node *leader = log_cluster_leader(cluster);
    for (size_t id = 1; id <= LOG_NODES_MAX && leader != NULL; id++) {
        const struct log_node *node = &cluster->nodes[id];
        if (node->consensus != NULL && log_node_role_of(leader, id) != 0 &&
            consensus_status(node->consensus).committed + 1 < cluster->chosen_count) {
            return false;
        }
    }
    return leader != NULL && !consensus_changing(leader->consensus);
}

void log_cluster_await_agreement(struct log_cluster *cluster)
{
    FAKE_AWAIT(cluster->world, agrees(cluster), PATIENCE_MS);
    if (cluster->violation != NULL) {
        fail_msg("%s", cluster->violation);
    }
}

struct log_node *log_node_next(const struct log_node *node, size_t steps)
{
    size_t count = node->cluster->settings.founders.count;
    return &node->cluster->nodes[(node->id - 1 + steps) % count + 1];
}

int log_node_open(struct log_node *node, struct error *err)
{
    struct consensus_settings settings = node->cluster->settings;
    settings.id = node->id;
    struct consensus_context context = {
        fake_runtime(node->process),
        fake_network(node->process, &(struct credential){.role = ROLE_NODE}),
        fake_disk(node->process), on_changed, node};
    uint64_t applied = node->progress.applied > FOUNDING_INDEX ? node->progress.applied : 0;
    int code = consensus_open(&context, &settings, applied, &node->consensus, err);
    if (code == 0) {
        fake_listen(node->process, node->address, on_accept, node);
        node->store_timer = timer_new(context.runtime, on_store_timer, node);
        timer_start(node->store_timer, 0);
    }
    return code;
}

void log_node_start(struct log_node *node)
{
    struct error err;
    assert_ok(log_node_open(node, &err), err);
}

void log_node_crash(struct log_node *node, enum fake_crash kind)
{
    if (kind == FAKE_POWER_CUT) {
        node->progress.applied = node->progress.synced;
    }
    fake_process_crash(node->process, kind);
    if (node->consensus != NULL) {
        timer_free(node->store_timer);
        consensus_free(node->consensus);
        node->consensus = NULL;
    }
    fake_process_restart(node->process);
}

void log_node_wipe(struct log_node *node)
{
    fake_disk_wipe(node->process);
    node->progress = (struct consensus_progress){
        .applied = FOUNDING_INDEX, .synced = FOUNDING_INDEX, .available = MIB, .room = MIB};
}

void log_node_set_trouble(struct log_node *node, const char *trouble)
{
    snprintf(node->progress.trouble, sizeof node->progress.trouble, "%s", trouble);
}

uint64_t log_node_submit(struct log_node *node, uint64_t value, size_t size)
{
    struct buffer data = {0};
    buffer_put_u64(&data, value);
    memset(buffer_extend(&data, size - sizeof value), (int)value, size - sizeof value);
    return consensus_submit(node->consensus, blob_take(&data));
}

uint64_t log_node_commit(struct log_node *node, uint64_t value, size_t size)
{
    uint64_t index = log_node_submit(node, value, size);
    FAKE_AWAIT(node->cluster->world, node->progress.applied >= index, PATIENCE_MS);
    assert_int_equal(node->cluster->chosen[index], value);
    return index;
}

void log_node_change(struct log_node *node, enum amendment_kind kind, uint64_t id)
{
    struct amendment change = {kind, id, "", node->cluster->nodes[id].address};
    FAKE_AWAIT(node->cluster->world, consensus_change(node->consensus, &change, NULL) == 0,
               PATIENCE_MS);
    FAKE_AWAIT(node->cluster->world, !consensus_changing(node->consensus), PATIENCE_MS);
}

enum member_role log_node_role_of(const struct log_node *node, uint64_t id)
{
    const struct member *member = cluster_config_find(consensus_config(node->consensus), id);
    return member != NULL ? member->role : 0;
}
