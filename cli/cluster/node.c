/* varve node: runs one node of a cluster. */
#include <stdio.h>

#include "cli/command.h"
#include "node/daemon.h"

static int check(const char *path, const struct config *config, struct error *err)
{
    struct key key;
    int code = daemon_read_key(config, &key, err);
    if (code == 0) {
        printf("%s is in order: listen on %s, data in %s\n", path, config->listen, config->data);
    }
    key_forget(&key);
    return code;
}

static int run_node(const struct invocation *call, struct error *err)
{
    const char *path = invocation_value(call, "config");
    if (path == NULL) {
        return error_set(err, ERROR_USAGE, "name the configuration with -c FILE");
    }
    struct config config;
    int code = config_read(path, &config, err);
    if (code == 0) {
        code = invocation_has(call, "check") ? check(path, &config, err) : daemon_run(&config, err);
        config_free(&config);
    }
    return code;
}

const struct command command_node = {
    .name = "node",
    .summary = "run a node of a cluster in the foreground",
    .details = "The node logs to standard error. On SIGTERM or SIGINT it hands the lead over, if "
               "it has it, and stops.\n"
               "The configuration has lines of the form NAME = VALUE. 'varve init' writes format, "
               "id and one member line for each node. These are optional:\n"
               "listen (HOST:PORT or *:PORT), data (a directory), key (the cluster key's file), "
               "metrics (HOST:PORT or off), log_level (debug, info, warning, error or off), "
               "quorum_reads (on or off) and "
               "max_connections.\n"
               "Durations, such as 500ms: flush_interval, election_timeout, grace_period, "
               "lock_timeout, session_timeout and scrub_interval.\n"
               "Sizes, such as 64MB: flush_size, cache_size, log_compaction_size and scrub_rate "
               "(per second).",
    .examples = "varve node -c /etc/varve/node.conf",
    .options =
        (const struct command_option[]){
            {"config", 'c', "FILE", "the node's configuration"},
            {"check", 0, NULL, "only check the configuration and the key"},
            {0},
        },
    .run = run_node,
};
