/* varve recover: goes on from one node after a majority has been lost for good. */
#include <inttypes.h>
#include <stdio.h>

#include "base/loop.h"
#include "cli/command.h"
#include "node/config.h"

static int rewrite_log(const struct config *config, uint64_t applied, struct error *err)
{
    struct file_io *disk = NULL;
    int code = file_io_open_directory(config->log_path, &disk, err);
    if (code != 0) {
        return code;
    }
    struct loop *loop = NULL;
    code = loop_new(&loop, err);
    if (code == 0) {
        code =
            consensus_recover(loop_runtime(loop), disk, config->replica.consensus.id, applied, err);
        loop_free(loop);
    }
    file_io_close_directory(disk);
    return code;
}

static int recover(const struct invocation *call, const struct config *config, struct error *err)
{
    uint64_t id = config->replica.consensus.id;
    struct store *store = NULL;
    int code = store_open(config->store_path, STORE_LEVELDB, STORE_READ_WRITE, &store, err);
    if (code != 0) {
        error_prefix(err, "node %" PRIu64 " must be stopped, and have its data", id);
        return code;
    }
    if (store_needs_copy(store)) {
        code = error_set(err, ERROR_DAMAGED,
                         "the store of node %" PRIu64 " is incomplete: recover another node", id);
    } else if (!invocation_has(call, "yes")) {
        code = error_set(err, ECANCELED,
                         "node %" PRIu64 " has applied entry %" PRIu64 "; what only other nodes "
                         "have would be lost: if they are gone for good, add --yes",
                         id, store_applied(store));
    } else {
        /* The log is about to rely on all that the store has. */
        code = store_sync(store, err);
        code = code != 0 ? code : rewrite_log(config, store_applied(store), err);
    }
    store_close(store);
    if (code == 0) {
        printf("Node %" PRIu64 " is now the only member of its cluster. Start it, then add nodes "
               "with 'varve member add'.\n",
               id);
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
               "If several nodes survive, stop them all and recover the one that has applied the "
               "most; without --yes the command shows that number and changes nothing. The others "
               "are ignored until their data directories are emptied and they are added again.",
    .examples = "varve recover -c /etc/varve/node.conf --yes",
    .options =
        (const struct command_option[]){
            {"config", 'c', "FILE", "the surviving node's configuration"},
            {"yes", 0, NULL, "do it"},
            {0},
        },
    .run = run_recover,
};
