/* varve recover: goes on from one node after a majority has been lost for good. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/loop.h"
#include "base/memory.h"
#include "base/units.h"
#include "cli/command.h"
#include "node/config.h"

#define MARK_FORMAT "%" PRIu64 ":%" PRIu64 ":%" PRIu64

/* A stopped node, opened. */
struct survivor {
    uint64_t id;
    struct store *store;
    struct file_io *disk;
    struct loop *loop;
    struct log_mark mark;
};

static int survivor_open(const struct config *config, struct survivor *node, struct error *err)
{
    *node = (struct survivor){.id = config->replica.consensus.id};
    int code = store_open(config->store_path, STORE_LEVELDB, STORE_READ_WRITE, &node->store, err);
    if (code != 0) {
        error_prefix(err, "node %" PRIu64 " must be stopped, and have its data", node->id);
        return code;
    }
    if (store_needs_copy(node->store)) {
        return error_set(err, ERROR_DAMAGED,
                         "the store of node %" PRIu64 " is incomplete: recover another node",
                         node->id);
    }
    code = file_io_open_directory(config->log_path, &node->disk, err);
    code = code != 0 ? code : loop_new(&node->loop, err);
    return code != 0 ? code
                     : consensus_inspect(loop_runtime(node->loop), node->disk, node->id,
                                         store_applied(node->store), &node->mark, err);
}

static void survivor_close(struct survivor *node)
{
    if (node->loop != NULL) {
        loop_free(node->loop);
    }
    if (node->disk != NULL) {
        file_io_close_directory(node->disk);
    }
    store_close(node->store);
}

static int parse_mark(char *text, struct log_mark *mark, struct error *err)
{
    uint64_t *fields[] = {&mark->term, &mark->index, &mark->applied};
    bool sound = true;
    for (size_t i = 0; i < COUNT_OF(fields) && sound; i++) {
        const char *word = strsep(&text, ":");
        sound = word != NULL && units_parse_count(word, 0, INT64_MAX, fields[i], err) == 0;
    }
    return sound && text == NULL
               ? 0
               : error_set(err, ERROR_USAGE,
                           "--others takes the marks that recover showed on the other survivors, "
                           "such as 3:120:118,3:97:97");
}

/* Whether the store of `copied` has been copied past the end of its log, into the part of the log
 * of `other` that is not applied. No mark has the term of such a store, so that part may be later
 * than the copy, or may have been replaced. */
static bool is_in_doubt(struct log_mark copied, struct log_mark other)
{
    return copied.applied > copied.index && other.applied < copied.applied &&
           other.index >= copied.applied && other.term >= copied.term;
}

/* Fails if one of the marks in the list `others` is ahead of the node's, or may be. */
static int check_best(const struct survivor *node, const char *others, struct error *err)
{
    char *copy = memory_string(others);
    struct log_mark best = node->mark;
    struct log_mark doubt = {0};
    int code = 0;
    for (char *rest = copy; rest != NULL && code == 0;) {
        struct log_mark mark = {0};
        code = parse_mark(strsep(&rest, ","), &mark, err);
        best = log_mark_is_ahead(mark, best) ? mark : best;
        doubt = is_in_doubt(mark, node->mark) ? mark : doubt;
    }
    free(copy);
    if (code == 0 && doubt.applied != 0 && !log_mark_is_ahead(best, node->mark)) {
        return error_set(err, ECANCELED,
                         "the log of node %" PRIu64 " may hold entries that were replaced: recover "
                         "the survivor with the mark " MARK_FORMAT ", without --others, and keep "
                         "this node's data, which may have later commits",
                         node->id, doubt.term, doubt.index, doubt.applied);
    }
    if (code == 0 && log_mark_is_ahead(best, node->mark)) {
        return error_set(err, ECANCELED,
                         "node %" PRIu64
                         " is behind: recover the survivor with the mark " MARK_FORMAT,
                         node->id, best.term, best.index, best.applied);
    }
    return code;
}

static int explain(const struct survivor *node, bool compared, struct error *err)
{
    struct log_mark mark = node->mark;
    return error_set(
        err, ECANCELED,
        "the log of node %" PRIu64 " ends at term %" PRIu64 ", index %" PRIu64 " (mark " MARK_FORMAT
        "); %s; what only lost nodes have would be lost: if they "
        "are gone for good, add --yes",
        node->id, mark.term, mark.index, mark.term, mark.index, mark.applied,
        compared ? "it is the survivor to take"
                 : "to learn which survivor to take, give the others' marks with --others");
}

static int recover(const struct invocation *call, const struct config *config, struct error *err)
{
    const char *others = invocation_value(call, "others");
    struct survivor node;
    int code = survivor_open(config, &node, err);
    if (code == 0 && others != NULL) {
        code = check_best(&node, others, err);
    }
    if (code == 0 && !invocation_has(call, "yes")) {
        code = explain(&node, others != NULL, err);
    }
    /* The log is about to rely on all that the store has. */
    code = code != 0 ? code : store_sync(node.store, err);
    code = code != 0 ? code
                     : consensus_recover(loop_runtime(node.loop), node.disk, node.id,
                                         node.mark.applied, err);
    survivor_close(&node);
    if (code == 0) {
        printf("Node %" PRIu64 " is now the only member of its cluster. Start it, then add nodes "
               "with 'varve member add'.\n",
               node.id);
    }
    return code;
}

static int run_recover(const struct invocation *call, struct error *err)
{
    const char *path = invocation_value(call, "config");
    if (path == NULL) {
        return error_set(err, ERROR_USAGE, "name the surviving node's configuration with -c FILE");
    }
    struct config config;
    int code = config_read(path, &config, err);
    if (code == 0) {
        code = recover(call, &config, err);
        config_free(&config);
    }
    return code;
}

const struct command command_recover = {
    .name = "recover",
    .summary = "go on from one node after a majority is lost for good",
    .details = "Run it on the host of a stopped node, as the node's user. That node becomes the "
               "only member of a new cluster with the same keys, and all that it holds. Commits "
               "that had reached only the lost nodes are lost.\n"
               "If several nodes survive, stop them all. Without --yes the command changes "
               "nothing, and shows "
               "the last term and index of the node's log, and its mark. Given the other "
               "survivors' marks, it "
               "says which to take, and refuses a node that is behind. The others "
               "are ignored until their data directories are emptied and they are added again.",
    .examples = "varve recover -c /etc/varve/node.conf --yes",
    .options =
        (const struct command_option[]){
            {"config", 'c', "FILE", "the surviving node's configuration"},
            {"others", 0, "MARK,...", "the marks of the other survivors"},
            {"yes", 0, NULL, "do it"},
            {0},
        },
    .run = run_recover,
};
