/* node/engine/volume/job.h: the order in which the steps of jobs run. */
#include "base/log.h"
#include "node/engine/volume/job.h"
#include "node/engine/volume/live_volume.h"
#include "tests/support/fake_cluster.h"

#define STEPS 3

/* A letter for each step that has run. */
struct trace {
    char text[2 * STEPS + 1];
    size_t count;
};

struct runner {
    struct trace *trace;
    char letter;
    unsigned steps;
};

static int take_step(void *arg, struct job_step *step, struct error *err)
{
    (void)err;
    struct runner *runner = arg;
    runner->trace->text[runner->trace->count++] = runner->letter;
    step->more = ++runner->steps < STEPS;
    return 0;
}

/* The jobs have the orders of `prune` and `retime`. */
static void a_retiming_does_not_interrupt_a_prune(void **state)
{
    (void)state;
    static const struct job_type prune_type = {JOB_AFTER_COMMIT, take_step, NULL};
    static const struct job_type retime_type = {JOB_EXCLUSIVE, take_step, NULL};
    struct fake_cluster *cluster = fake_cluster_new(rng_from_environment().state, 1);
    struct fake_node *node = &cluster->nodes[0];
    struct error err;
    assert_ok(fake_node_start(node, &err), err);
    struct fake_client client;
    struct fake_call call = {0};
    fake_client_init(&client, cluster);
    fake_client_start(&client, 0);
    session_submit(client.session, &(struct op){OP_GETATTR, .ino = FS_ROOT_INO}, fake_call_done,
                   &call);
    FAKE_AWAIT(cluster->world, call.done, 10000);
    struct live_volume *live = replica_engine(node->replica)->live_volumes;
    assert_non_null(live);

    struct trace trace = {0};
    struct runner prune = {.trace = &trace, .letter = 'p'};
    struct runner retime = {.trace = &trace, .letter = 'r'};
    job_start(live, &prune_type, &prune);
    job_start(live, &retime_type, &retime);
    FAKE_AWAIT(cluster->world, trace.count == STEPS + STEPS, 10000);
    assert_string_equal(trace.text, "ppprrr");
    fake_call_free(&call);
    fake_client_crash(&client, FAKE_KILL);
    fake_cluster_free(cluster);
}

int main(void)
{
    log_set_level(LOG_LEVEL_OFF);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_retiming_does_not_interrupt_a_prune),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
