/* The process around a replica: its files, its port, its signals. */
#pragma once

#include "node/config.h"

/* Reads the cluster key that the configuration names, and refuses a client's key. */
int daemon_read_key(const struct config *config, struct key *key, struct error *err);

/* Serves on the calling thread until SIGTERM or SIGINT. It takes over the process's signals, log
 * level and limit on open files. */
int daemon_run(const struct config *config, struct error *err);
