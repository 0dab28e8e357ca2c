/* Disks that fail, fill up and damage what they hold. */
#include "base/memory.h"
#include "tests/sim/faults/fault.h"

#define DAMAGED_BYTES_MAX 8

static void set_store_failure(const struct fault *fault, struct fake_node *node, int code)
{
    (fault->variant ? fake_store_fail_syncs : fake_store_fail)(node->process, code);
}

static void fail_store(struct fault *fault)
{
    set_store_failure(fault, fault->node, EIO);
}

static void mend_store(struct fault *fault)
{
    set_store_failure(fault, fault->node, 0);
}

static void fail_all_stores(struct fault *fault)
{
    for (size_t i = 0; i < fault->sim->cluster->count; i++) {
        set_store_failure(fault, &fault->sim->cluster->nodes[i], EIO);
    }
}

static void mend_all_stores(struct fault *fault)
{
    for (size_t i = 0; i < fault->sim->cluster->count; i++) {
        set_store_failure(fault, &fault->sim->cluster->nodes[i], 0);
    }
}

static void fail_log(struct fault *fault)
{
    sim_node_of(fault->sim, fault->node)->disk_failing = true;
    (fault->variant ? fake_disk_fail_syncs : fake_disk_fail)(fault->node->process, EIO);
}

static void mend_log(struct fault *fault)
{
    sim_node_of(fault->sim, fault->node)->disk_failing = false;
    fake_disk_fail(fault->node->process, 0);
    fake_disk_fail_syncs(fault->node->process, 0);
}

/* To the last byte, or so that a little can still be written. */
static void fill(const struct fault *fault, struct fake_node *node)
{
    uint64_t limit = KIB << sim_below(fault->sim, 16);
    fake_disk_fill(node->process, fault->variant ? 0 : sim_below(fault->sim, limit));
}

static void fill_disk(struct fault *fault)
{
    fill(fault, fault->node);
}

static void empty_disk(struct fault *fault)
{
    fake_disk_fill(fault->node->process, UINT64_MAX);
}

static void fill_other_disks(struct fault *fault)
{
    for (size_t i = 0; i < fault->sim->cluster->count; i++) {
        if (&fault->sim->cluster->nodes[i] != fault->node) {
            fill(fault, &fault->sim->cluster->nodes[i]);
        }
    }
}

static void empty_all_disks(struct fault *fault)
{
    for (size_t i = 0; i < fault->sim->cluster->count; i++) {
        fake_disk_fill(fault->sim->cluster->nodes[i].process, UINT64_MAX);
    }
}

static struct fake_process *frail_process(const struct fault *fault)
{
    return fault->sim->cluster->nodes[FRAIL_NODE].process;
}

static void damage_objects(struct fault *fault)
{
    for (uint64_t left = 1 + sim_below(fault->sim, DAMAGED_BYTES_MAX); left > 0; left--) {
        fake_store_damage_object(frail_process(fault));
    }
}

static void damage_index(struct fault *fault)
{
    fake_store_damage_index(frail_process(fault));
}

const struct fault_kind disk_faults[] = {
    {"failing store", FEATURE_FAILING_STORES, fail_store, mend_store, true},
    {"failing stores of all", FEATURE_FAILING_STORES, fail_all_stores, mend_all_stores, false},
    {"failing log", FEATURE_FAILING_LOGS, fail_log, mend_log, true},
    {"full disk", FEATURE_FULL_DISKS, fill_disk, empty_disk, true},
    {"full disks of the others", FEATURE_FULL_DISKS, fill_other_disks, empty_all_disks, false},
    {"damaged objects", FEATURE_DAMAGE, damage_objects, NULL, false},
    {"damaged index", FEATURE_DAMAGE, damage_index, NULL, false},
    {0},
};
