#include "node/config.h"

#include <ctype.h>
#include <inttypes.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/ascii.h"
#include "base/memory.h"
#include "base/text_file.h"
#include "base/units.h"
#include "net/listener.h"

#define STORE_NAME "store"
#define LOG_NAME "raft"
#define CONFIG_VERSION "1"
#define GIB ((uint64_t)1 << 30)
#define SECOND_MS UINT64_C(1000)
#define DAY_MS (86400 * SECOND_MS)

enum kind {
    KIND_COUNT,    /* uint64_t */
    KIND_SIZE,     /* uint64_t */
    KIND_MEMORY,   /* size_t */
    KIND_DURATION, /* uint64_t, in milliseconds */
    KIND_PATH,     /* char * */
    KIND_ADDRESS,  /* char * */
    KIND_SWITCH,   /* bool */
    KIND_LEVEL,
};

struct setting {
    const char *name;
    enum kind kind;
    size_t offset;
    uint64_t min, max;
};

#define AT(field) offsetof(struct config, field)

static const struct setting known[] = {
    {"id", KIND_COUNT, AT(replica.consensus.id), 1, UINT32_MAX},
    {"listen", KIND_ADDRESS, AT(listen), 0, 0},
    {"data", KIND_PATH, AT(data), 0, 0},
    {"key", KIND_PATH, AT(key_file), 0, 0},
    {"metrics", KIND_ADDRESS, AT(metrics), 0, 0},
    {"log_level", KIND_LEVEL, AT(log_level), 0, 0},
    {"max_connections", KIND_COUNT, AT(max_connections), 1, 100000},
    {"flush_interval", KIND_DURATION, AT(replica.engine.flush_interval_ms), 1, DAY_MS},
    {"flush_size", KIND_MEMORY, AT(replica.engine.flush_bytes), MIB, GIB},
    {"cache_size", KIND_MEMORY, AT(replica.engine.cache_bytes), MIB, SIZE_MAX / 4 + 1},
    {"grace_period", KIND_DURATION, AT(replica.engine.grace_ms), 100, 600 * SECOND_MS},
    {"lock_timeout", KIND_DURATION, AT(replica.engine.lock_timeout_ms), SECOND_MS, DAY_MS},
    {"session_timeout", KIND_DURATION, AT(replica.engine.session_timeout_ms), SECOND_MS,
     365 * DAY_MS},
    {"election_timeout", KIND_DURATION, AT(replica.consensus.election_timeout_ms), 100,
     60 * SECOND_MS},
    {"quorum_reads", KIND_SWITCH, AT(replica.consensus.quorum_reads), 0, 0},
    {"log_compaction_size", KIND_MEMORY, AT(replica.consensus.compaction_bytes), 64 * KIB, GIB},
    {"scrub_rate", KIND_SIZE, AT(scrub.bytes_per_second), 0, 1024 * GIB},
    {"scrub_interval", KIND_DURATION, AT(scrub.interval_ms), 1, 365 * DAY_MS},
};

struct reading {
    struct config *config;
    bool has_format;
    bool given[COUNT_OF(known)];
};

static bool is_directory_name(const char *name)
{
    for (const char *at = name; *at != '\0'; at++) {
        if (!isascii(*at) || (!isalnum((unsigned char)*at) && strchr("._-", *at) == NULL)) {
            return false;
        }
    }
    return isalnum((unsigned char)*name);
}

int config_add_member(struct cluster_config *members, uint64_t id, const char *name,
                      const char *address, struct error *err)
{
    if (!is_directory_name(name)) {
        return error_set(err, EINVAL,
                         "'%s' cannot name a node: start with a letter or a digit, and use only "
                         "those, '.', '_' and '-'",
                         name);
    }
    for (size_t i = 0; i < members->count; i++) {
        if (strcmp(members->members[i].name, name) == 0) {
            return error_set(err, EINVAL, "two nodes are named '%s'", name);
        }
    }
    struct address parts;
    int code = address_parse(address, &parts, err);
    if (code == 0 && (strcmp(parts.host, "0.0.0.0") == 0 || strcmp(parts.host, "::") == 0)) {
        return error_set(err, EINVAL, "others cannot dial %s: give the node's own address",
                         address);
    }
    return code != 0 ? code : cluster_config_add(members, id, name, address, MEMBER_VOTER, err);
}

static int read_member(struct cluster_config *members, const char *value, struct error *err)
{
    char *copy = memory_string(value);
    char *rest;
    const char *words[4];
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        words[i] = strtok_r(i == 0 ? copy : NULL, " \t\u00a0", &rest);
    }
    uint64_t id;
    int code = words[2] != NULL && words[3] == NULL
                   ? units_parse_count(words[0], 1, UINT32_MAX, &id, err)
                   : error_set(err, EINVAL, "expected ID NAME HOST:PORT");
    code = code != 0 ? code : config_add_member(members, id, words[1], words[2], err);
    free(copy);
    return code;
}

static struct units_text format_limit(const struct setting *setting, uint64_t limit)
{
    return setting->kind == KIND_DURATION ? units_format_duration((int64_t)limit * NANOS_PER_MS)
                                          : units_format_size(limit);
}

static int read_quantity(const struct setting *setting, const char *value, void *field,
                         struct error *err)
{
    uint64_t number = 0;
    int64_t nanos = 0;
    int code = setting->kind == KIND_DURATION ? units_parse_duration(value, &nanos, err)
                                              : units_parse_size(value, &number, err);
    number = setting->kind == KIND_DURATION ? (uint64_t)(nanos / NANOS_PER_MS) : number;
    if (code == 0 && (number < setting->min || number > setting->max)) {
        code = error_set(err, ERANGE, "%s is not between %s and %s", value,
                         format_limit(setting, setting->min).text,
                         format_limit(setting, setting->max).text);
    }
    if (setting->kind == KIND_MEMORY) {
        *(size_t *)field = (size_t)number;
    } else {
        *(uint64_t *)field = number;
    }
    return code;
}

static int read_value(const struct setting *setting, const char *value, struct config *config,
                      struct error *err)
{
    void *field = (char *)config + setting->offset;
    switch (setting->kind) {
    case KIND_COUNT:
        return units_parse_count(value, setting->min, setting->max, field, err);
    case KIND_SWITCH:
        *(bool *)field = strcasecmp(value, "on") == 0;
        return *(bool *)field || strcasecmp(value, "off") == 0
                   ? 0
                   : error_set(err, EINVAL, "'%s' is not on or off", value);
    case KIND_LEVEL:
        return log_parse_level(value, field)
                   ? 0
                   : error_set(err, EINVAL, "'%s' is not debug, info, warning, error or off",
                               value);
    case KIND_ADDRESS:
        if (field == &config->metrics && ascii_same(value, "off")) {
            return 0;
        }
        *(char **)field = memory_string(value);
        return address_check_listening(value, err);
    case KIND_PATH:
        *(char **)field = memory_string(value);
        return 0;
    default:
        return read_quantity(setting, value, field, err);
    }
}

static int refuse_unknown(const char *name, struct error *err)
{
    struct buffer names = {0};
    for (size_t i = 0; i < COUNT_OF(known); i++) {
        buffer_printf(&names, ", %s", known[i].name);
    }
    error_format(err, EINVAL, "unknown setting; there are member%s", (const char *)names.data);
    error_prefix(err, "%.32s", name);
    buffer_free(&names);
    return EINVAL;
}

static int read_format(struct reading *reading, const char *value, struct error *err)
{
    reading->has_format = true;
    return strcmp(value, CONFIG_VERSION) == 0
               ? 0
               : error_set(err, ERROR_FORMAT, "configuration format %s is unknown: upgrade Varve",
                           value);
}

static int read_setting(void *arg, const char *name, const char *value, struct error *err)
{
    struct reading *reading = arg;
    if (ascii_same(name, "format")) {
        return read_format(reading, value, err);
    }
    size_t i = 0;
    while (i < COUNT_OF(known) && !ascii_same(name, known[i].name)) {
        i++;
    }
    int code;
    if (ascii_same(name, "member")) {
        code = read_member(&reading->config->replica.consensus.founders, value, err);
    } else if (i == COUNT_OF(known)) {
        return refuse_unknown(name, err);
    } else if (reading->given[i]) {
        code = error_set(err, EINVAL, "it is set twice; keep one line");
    } else if (*value == '\0') {
        code = error_set(err, EINVAL, "the value is missing");
    } else {
        reading->given[i] = true;
        code = read_value(&known[i], value, reading->config, err);
    }
    if (code != 0) {
        error_prefix(err, "%s", name);
    }
    return code;
}

static void place_path(char **path, const char *directory, const char *fallback)
{
    const char *given = *path != NULL ? *path : fallback;
    char *placed =
        given[0] == '/' ? memory_string(given) : memory_printf("%s/%s", directory, given);
    free(*path);
    *path = placed;
}

/* On its own machine a host's name often resolves to a loopback address, which nobody else can
 * reach, so a node that is known by name listens everywhere. */
static char *default_listen(const char *advertised)
{
    struct address address;
    bool by_name = address_parse(advertised, &address, NULL) == 0 &&
                   !address_is_numeric(&address) && strcmp(address.host, "localhost") != 0;
    return by_name ? memory_printf("*:%s", address.port) : memory_string(advertised);
}

static int complete(const struct reading *reading, const char *directory, struct error *err)
{
    struct config *config = reading->config;
    const struct consensus_settings *consensus = &config->replica.consensus;
    if (!reading->has_format || consensus->id == 0) {
        return error_set(err, EINVAL, "the line '%s' is missing: 'varve init' writes a whole file",
                         reading->has_format ? "id = ID" : "format = " CONFIG_VERSION);
    }
    const struct member *self = cluster_config_find(&consensus->founders, consensus->id);
    if (self == NULL) {
        return error_set(err, EINVAL,
                         "this node is not among the members: add 'member = %" PRIu64
                         " NAME HOST:PORT'",
                         consensus->id);
    }
    if (config->listen == NULL) {
        config->listen = default_listen(self->address);
    }
    place_path(&config->key_file, directory, CONFIG_KEY_FILE);
    place_path(&config->data, directory, "data");
    config->store_path = memory_printf("%s/" STORE_NAME, config->data);
    config->log_path = memory_printf("%s/" LOG_NAME, config->data);
    return 0;
}

int config_parse(const char *text, const char *directory, struct config *config, struct error *err)
{
    *config = (struct config){
        .replica = replica_default_settings(),
        .scrub = scrub_default_settings(),
        .max_connections = listener_default_settings().max_clients,
        .log_level = LOG_LEVEL_INFO,
    };
    struct reading reading = {.config = config};
    int code = text_file_fields(text, read_setting, &reading, err);
    code = code != 0 ? code : complete(&reading, directory, err);
    if (code != 0) {
        config_free(config);
    }
    return code;
}

int config_read(const char *path, struct config *config, struct error *err)
{
    char *text;
    int code = text_file_read(path, &text, err);
    if (code != 0) {
        error_prefix(err, "cannot read the configuration");
        return code;
    }
    char *copy = memory_string(path);
    struct key key;
    code = key_parse(text, &key, NULL) == 0
               ? error_set(err, EINVAL, "this is a key; the configuration is " CONFIG_FILE)
               : config_parse(text, dirname(copy), config, err);
    if (code != 0) {
        error_prefix(err, "%s", path);
    }
    free(copy);
    free(text);
    return code;
}

void config_free(struct config *config)
{
    free(config->listen);
    free(config->metrics);
    free(config->key_file);
    free(config->data);
    free(config->store_path);
    free(config->log_path);
}

/* The store may be a link, or be named through one. */
int config_refuse_node_store(const char *path, struct error *err)
{
    char *copy = memory_string(path);
    char *parents[] = {memory_string(dirname(copy)), memory_printf("%s/..", path)};
    bool found = false;
    for (size_t i = 0; i < COUNT_OF(parents); i++) {
        char *store_path = memory_printf("%s/" STORE_NAME, parents[i]);
        char *log_path = memory_printf("%s/" LOG_NAME, parents[i]);
        struct stat given, store, log;
        found |= stat(path, &given) == 0 && stat(store_path, &store) == 0 &&
                 given.st_dev == store.st_dev && given.st_ino == store.st_ino &&
                 stat(log_path, &log) == 0 && S_ISDIR(log.st_mode);
        free(log_path);
        free(store_path);
        free(parents[i]);
    }
    free(copy);
    return found ? error_set(err, EROFS,
                             "%s: it is a node's store, which only its cluster may change; use the "
                             "cluster's URL, or copy this directory away from the node's log",
                             path)
                 : 0;
}

void config_print(struct buffer *out, uint64_t id, const struct cluster_config *members,
                  const char *settings)
{
    buffer_printf(out,
                  "# A Varve node. 'varve node --help' lists the settings.\n"
                  "format = " CONFIG_VERSION "\nid = %" PRIu64 "\n\n"
                  "# The members, at the addresses that nodes and clients dial. This list only\n"
                  "# starts the node off: later changes are made with 'varve member'.\n",
                  id);
    for (size_t i = 0; i < members->count; i++) {
        const struct member *member = &members->members[i];
        buffer_printf(out, "member = %" PRIu64 " %s %s\n", member->id, member->name,
                      member->address);
    }
    char *listen = default_listen(cluster_config_find(members, id)->address);
    buffer_printf(out,
                  "\n# The defaults. Relative paths start at this file's directory.\n"
                  "#listen = %s\n#data = data\n#key = " CONFIG_KEY_FILE "\n#metrics = off\n"
                  "#log_level = info\n%s%s",
                  listen, *settings != '\0' ? "\n" : "", settings);
    free(listen);
}
