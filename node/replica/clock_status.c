#include "node/replica/clock_status.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "fs/history/setbacks.h"

#define CLOCK_ERROR_MAX (5 * NANOS_PER_SECOND)

static void add_line(cJSON *problems, struct buffer *line)
{
    cJSON_AddItemToArray(problems, cJSON_CreateString((const char *)line->data));
    buffer_free(line);
}

static void check_member(const struct consensus *consensus, const struct member *member,
                         cJSON *problems)
{
    int64_t error = consensus_clock_error(consensus, member->id);
    if (llabs(error) > CLOCK_ERROR_MAX &&
        consensus_member_status(consensus, member->id).presence == PRESENCE_UP) {
        struct buffer line = {0};
        buffer_printf(&line, "node %" PRIu64 " at %s: its clock is %s %s the others': set it",
                      member->id, member->address, setbacks_format_error(llabs(error)).text,
                      error > 0 ? "ahead of" : "behind");
        add_line(problems, &line);
    }
}

static void check_volume(struct store *store, const struct volume_settings *settings, int64_t now,
                         cJSON *problems)
{
    struct volume *volume = NULL;
    struct head head = {0};
    if (volume_open(store, settings, NULL, 0, &volume, NULL) == 0 &&
        head_load(volume, &head, NULL) == 0 && head.time - CLOCK_ERROR_MAX > now) {
        struct buffer line = {0};
        buffer_printf(&line,
                      "volume %s: its newest commit is %s ahead of the nodes' clocks: set them, "
                      "or if they are right run `varve retime`",
                      settings->name, setbacks_format_error(head.time - now).text);
        add_line(problems, &line);
    }
    head_clear(&head);
    volume_unref(volume);
}

void clock_status_add(const struct replica *replica, const char *only_volume, cJSON *status,
                      cJSON *problems)
{
    int64_t now = consensus_wall(replica->consensus);
    json_add_i64(status, "clock", now);
    const struct cluster_config *config = consensus_config(replica->consensus);
    for (size_t i = 0; i < config->count; i++) {
        check_member(replica->consensus, &config->members[i], problems);
    }
    struct volume_settings *volumes = NULL;
    size_t count = 0;
    if (!replica->unreadable && volume_list(replica->context.store, &volumes, &count, NULL) == 0) {
        for (size_t i = 0; i < count; i++) {
            if (only_volume[0] == '\0' || strcmp(only_volume, volumes[i].name) == 0) {
                check_volume(replica->context.store, &volumes[i], now, problems);
            }
        }
    }
    free(volumes);
}
