#include "tests/support/fake_cluster.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"

static struct fake_node *add_node(struct fake_cluster *cluster)
{
    static const struct credential cluster_key = {.role = ROLE_NODE, .name = "node"};
    assert_true(cluster->count < FAKE_NODES_MAX);
    struct fake_node *node = &cluster->nodes[cluster->count++];
    node->cluster = cluster;
    node->id = cluster->count;
    node->process = fake_process_new(cluster->world);
    node->network = fake_network(node->process, &cluster_key);
    node->store = fake_store_open(node->process);
    return node;
}

static void list_all_nodes(struct fake_node *node)
{
    for (size_t i = 0; i < node->cluster->count; i++) {
        const struct fake_node *other = &node->cluster->nodes[i];
        char name[16];
        snprintf(name, sizeof name, "node%u", (unsigned)(uint8_t)other->id);
        struct error err;
        assert_ok(cluster_config_add(&node->founders, other->id, name, other->address, MEMBER_VOTER,
                                     &err),
                  err);
    }
}

struct fake_cluster *fake_cluster_new(uint64_t seed, size_t founders)
{
    struct fake_cluster *cluster = NEW(struct fake_cluster);
    cluster->world = fake_world_new(seed);
    cluster->settings = replica_default_settings();
    for (unsigned i = 0; i < FAKE_NODES_MAX; i++) {
        snprintf(cluster->nodes[i].address, sizeof cluster->nodes[i].address, "node%u:1", i + 1);
    }
    for (size_t i = 0; i < founders; i++) {
        add_node(cluster);
    }
    for (size_t i = 0; i < founders; i++) {
        list_all_nodes(&cluster->nodes[i]);
    }
    return cluster;
}

void fake_cluster_free(struct fake_cluster *cluster)
{
    for (size_t i = 0; i < cluster->count; i++) {
        fake_node_crash(&cluster->nodes[i], FAKE_KILL);
        store_close(cluster->nodes[i].store);
    }
    fake_world_free(cluster->world);
    free(cluster);
}

struct fake_node *fake_cluster_grow(struct fake_cluster *cluster)
{
    struct fake_node *node = add_node(cluster);
    list_all_nodes(node);
    return node;
}

struct fake_node *fake_cluster_leader(struct fake_cluster *cluster)
{
    struct fake_node *leader = NULL;
    uint64_t term = 0;
    for (size_t i = 0; i < cluster->count; i++) {
        struct fake_node *node = &cluster->nodes[i];
        if (node->replica == NULL) {
            continue;
        }
        struct replica_stats stats = replica_stats(node->replica);
        if (stats.leading && stats.term > term) {
            leader = node;
            term = stats.term;
        }
    }
    return leader;
}

int fake_node_start(struct fake_node *node, struct error *err)
{
    if (fake_process_crashed(node->process)) {
        fake_process_restart(node->process);
    }
    struct replica_settings settings = node->cluster->settings;
    settings.consensus.id = node->id;
    settings.consensus.founders = node->founders;
    struct replica_context context = {
        .runtime = fake_runtime(node->process),
        .network = node->network,
        .disk = fake_disk(node->process),
        .store = node->store,
    };
    int code = replica_open(&context, &settings, &node->replica, err);
    if (code == 0) {
        node->scrub = scrub_new(context.runtime, node->store, &node->cluster->scrub);
        fake_listen(node->process, node->address, replica_accept, node->replica);
    }
    return code;
}

static void close_node(struct fake_node *node)
{
    scrub_free(node->scrub);
    node->scrub = NULL;
    replica_free(node->replica);
    node->replica = NULL;
    store_close(node->store);
    node->store = fake_store_open(node->process);
}

/* A store keeps what it has applied and not synced only in memory, so any crash loses that. */
void fake_node_crash(struct fake_node *node, enum fake_crash kind)
{
    if (node->replica == NULL) {
        return;
    }
    if (!fake_process_crashed(node->process)) {
        fake_process_crash(node->process, kind);
    }
    close_node(node);
}

void fake_node_stop(struct fake_node *node)
{
    if (node->replica == NULL) {
        return;
    }
    close_node(node);
    if (!fake_process_crashed(node->process)) {
        fake_process_crash(node->process, FAKE_KILL);
    }
}

void fake_node_wipe(struct fake_node *node)
{
    assert_null(node->replica);
    store_close(node->store);
    fake_store_wipe(node->process);
    fake_disk_wipe(node->process);
    node->store = fake_store_open(node->process);
}

int fake_node_open_volume(const struct fake_node *node, struct volume **volume, struct error *err)
{
    struct volume_settings settings;
    int code = volume_find(node->store, VOLUME_DEFAULT_NAME, &settings, err);
    return code == 0 ? volume_open(node->store, &settings, NULL, 0, volume, err) : code;
}

void fake_client_init(struct fake_client *client, struct fake_cluster *cluster)
{
    static const struct credential key = {.role = ROLE_ADMIN, .name = "client"};
    *client = (struct fake_client){.cluster = cluster, .process = fake_process_new(cluster->world)};
    client->network = fake_network(client->process, &key);
}

void fake_client_start(struct fake_client *client, uint64_t timeout_ms)
{
    if (fake_process_crashed(client->process)) {
        fake_process_restart(client->process);
    }
    const char *addresses[FAKE_NODES_MAX];
    size_t count = client->foresees_nodes ? FAKE_NODES_MAX : client->cluster->count;
    for (size_t i = 0; i < count; i++) {
        addresses[i] = client->cluster->nodes[i].address;
    }
    struct session_settings settings = {addresses, count, VOLUME_DEFAULT_NAME, timeout_ms, false};
    client->session = session_new(fake_runtime(client->process), client->network, &settings);
}

void fake_client_crash(struct fake_client *client, enum fake_crash kind)
{
    struct session *session = client->session;
    if (session != NULL) {
        client->session = NULL;
        fake_process_crash(client->process, kind);
        session_free(session);
    }
}

void fake_client_cut(struct fake_client *client, bool cut)
{
    for (size_t i = 0; i < client->cluster->count; i++) {
        fake_cut(client->process, client->cluster->nodes[i].process, cut);
        fake_cut(client->cluster->nodes[i].process, client->process, cut);
    }
}

void fake_call_done(void *call, const struct op_result *result)
{
    struct fake_call *self = call;
    buffer_append(&self->text, result->text.data, result->text.size);
    buffer_append(&self->data, result->data.data, result->data.size);
    self->result = *result;
    self->result.text = buffer_slice(&self->text);
    self->result.data = buffer_slice(&self->data);
    self->done = true;
}

void fake_call_free(struct fake_call *call)
{
    buffer_free(&call->text);
    buffer_free(&call->data);
    *call = (struct fake_call){0};
}
