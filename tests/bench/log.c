/* The replicated log alone: three processes, TLS on loopback and real files, with no store.
 *
 * Usage: bench_log DIRECTORY [MIB]. The directory must be empty; delete it afterwards. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/memory.h"
#include "net/dialer.h"
#include "net/listener.h"
#include "raft/consensus.h"

#define NODES 3
#define SMALL_COMMITS 2000
#define SMALL_SIZE 200
#define BULK_IN_FLIGHT 16
#define LIMIT_SECONDS 600

struct node {
    struct loop *loop;
    struct consensus *consensus;
    uint64_t bulk_total;
    uint64_t submitted; /* the small ones first */
    uint64_t last_index;
    int64_t started_at;
    int64_t latencies[SMALL_COMMITS];
};

static void check(int code, const struct error *err)
{
    if (code != 0) {
        fprintf(stderr, "bench_log: %s\n", err->message);
        _exit(1);
    }
}

static void submit(struct node *node, size_t size)
{
    struct blob *data = blob_new(size);
    memset(data->data, (int)node->submitted++, size);
    node->last_index = consensus_submit(node->consensus, data);
}

static int compare_times(const void *a, const void *b)
{
    return (*(const int64_t *)a > *(const int64_t *)b) -
           (*(const int64_t *)a < *(const int64_t *)b);
}

static void finish(struct node *node, int64_t now)
{
    qsort(node->latencies, SMALL_COMMITS, sizeof(int64_t), compare_times);
    size_t median = SMALL_COMMITS / 2;
    size_t tail = SMALL_COMMITS - SMALL_COMMITS / 100;
    printf("one commit of %d bytes: median %.3f ms, 99th percentile %.3f ms\n", SMALL_SIZE,
           (double)node->latencies[median] / NANOS_PER_MS,
           (double)node->latencies[tail] / NANOS_PER_MS);
    printf("entries of 1 MiB: %.0f MiB/s\n",
           (double)node->bulk_total * NANOS_PER_SECOND / (double)(now - node->started_at));
    _exit(fflush(stdout) != 0);
}

static void lead(struct node *node, uint64_t committed)
{
    int64_t now = runtime_now(loop_runtime(node->loop));
    if (node->submitted <= SMALL_COMMITS) {
        if (committed < node->last_index) {
            return;
        }
        if (node->submitted > 0) {
            node->latencies[node->submitted - 1] = now - node->started_at;
        }
        node->started_at = now;
        submit(node, node->submitted < SMALL_COMMITS ? SMALL_SIZE : MIB);
        return;
    }
    while (node->submitted < SMALL_COMMITS + node->bulk_total &&
           node->last_index - committed < BULK_IN_FLIGHT) {
        submit(node, MIB);
    }
    if (committed == node->last_index) {
        finish(node, now);
    }
}

static void on_changed(void *arg)
{
    struct node *node = arg;
    struct consensus_status view = consensus_status(node->consensus);
    uint64_t reached = MAX(view.committed, view.fetch_wanted);
    consensus_set_progress(node->consensus,
                           &(struct consensus_progress){.applied = reached, .synced = reached});
    if (view.barrier != 0) {
        lead(node, view.committed);
    }
}

static void on_accept(void *arg, struct link *link)
{
    consensus_accept(((struct node *)arg)->consensus, link);
}

static void run_node(const char *directory, const struct key *key,
                     const struct consensus_settings *settings, uint64_t mebibytes)
{
    struct error err;
    struct node *node = NEW(struct node);
    node->bulk_total = mebibytes;
    alarm(LIMIT_SECONDS);
    check(loop_new(&node->loop, &err), &err);
    struct consensus_context context = {loop_runtime(node->loop), NULL, NULL, on_changed, node};
    struct listener_settings listening = listener_default_settings();
    listening.accept = on_accept;
    listening.arg = node;
    struct listener *listener = NULL;
    const struct member *self = cluster_config_find(&settings->founders, settings->id);
    char *path = memory_printf("%s/%s", directory, self->address);
    check(file_io_open_directory(path, &context.disk, &err), &err);
    free(path);
    check(listener_new(node->loop, self->address, key, &listening, &listener, &err), &err);
    check(dialer_new(node->loop, key, &context.network, &err), &err);
    check(consensus_open(&context, settings, 0, &node->consensus, &err), &err);
    loop_run(node->loop);
    _exit(1);
}

/* The leader ends when it has printed its figures. */
static int await_nodes(const pid_t *children)
{
    int status = 1;
    pid_t first = wait(&status);
    for (size_t i = 0; i < NODES; i++) {
        if (children[i] != first) {
            kill(children[i], SIGKILL);
            waitpid(children[i], NULL, 0);
        }
    }
    struct rusage usage;
    getrusage(RUSAGE_CHILDREN, &usage);
    printf("all three used %.2f s of CPU; the largest had %ld MiB resident\n",
           (double)(usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) +
               (double)(usage.ru_utime.tv_usec + usage.ru_stime.tv_usec) / 1e6,
           usage.ru_maxrss / 1024);
    return status != 0;
}

int main(int argc, char **argv)
{
    uint64_t mebibytes = argc > 2 ? strtoull(argv[2], NULL, 10) : 1024;
    if (argc < 2 || mebibytes == 0) {
        fputs("Usage: bench_log DIRECTORY [MIB]\n", stderr);
        return 2;
    }
    struct error err;
    struct key key;
    struct consensus_settings settings = consensus_default_settings();
    check(key_generate(&key, &err), &err);
    for (int i = 0; i < NODES; i++) {
        char *address = memory_printf("127.0.0.%d:%d", 2 + i, 10000 + getpid() % 20000);
        check(cluster_config_add(&settings.founders, 0, "", address, MEMBER_VOTER, &err), &err);
        free(address);
    }
    signal(SIGPIPE, SIG_IGN);
    pid_t children[NODES];
    for (size_t i = 0; i < NODES; i++) {
        settings.id = i + 1;
        children[i] = fork();
        check(children[i] < 0 ? error_from_errno(&err, "cannot fork") : 0, &err);
        if (children[i] == 0) {
            run_node(argv[1], &key, &settings, mebibytes);
        }
    }
    return await_nodes(children);
}
