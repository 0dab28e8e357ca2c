/* A node's configuration file. */
#pragma once

#include "base/log.h"
#include "net/key.h"
#include "node/check/scrub.h"
#include "node/replica/replica.h"

#define CONFIG_FILE "node.conf"
#define CONFIG_KEY_FILE "cluster.key"

struct config {
    struct replica_settings replica; /* with this node's id and the members */
    struct scrub_settings scrub;
    uint64_t max_connections;
    enum log_level log_level;
    char *listen;
    char *metrics; /* NULL if off */
    /* Relative paths have been joined to the file's directory. */
    char *key_file;
    char *data;
    char *store_path; /* these two are within `data` */
    char *log_path;
};

/* Errors name the file and the line. A failure leaves nothing to free. */
int config_read(const char *path, struct config *config, struct error *err);
/* The same for the text of a file in `directory`. */
int config_parse(const char *text, const char *directory, struct config *config, struct error *err);
void config_free(struct config *config);

/* EROFS if the path is the store in a node's data directory, with the node's log beside it. */
int config_refuse_node_store(const char *path, struct error *err);

/* Adds a voter, if its name can be a directory's and other machines could dial its address. An id
 * of 0 means the next. */
int config_add_member(struct cluster_config *members, uint64_t id, const char *name,
                      const char *address, struct error *err);

/* The file for member `id`, with a NUL after it. `settings` are further lines, or "". */
void config_print(struct buffer *out, uint64_t id, const struct cluster_config *members,
                  const char *settings);
