#include "raft/cluster_config.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/memory.h"

#define MEMBER_ID_MAX UINT32_MAX

static int check_newcomer(const struct cluster_config *config, uint64_t id, const char *name,
                          const char *address, struct error *err)
{
    if (config->count == MEMBERS_MAX) {
        return error_set(err, E2BIG, "a cluster has at most %d members: remove one first",
                         MEMBERS_MAX);
    }
    if (id > MEMBER_ID_MAX || strlen(name) > MEMBER_NAME_MAX || address[0] == '\0' ||
        strlen(address) > MEMBER_ADDRESS_MAX) {
        return error_set(err, EINVAL,
                         "a member needs an id up to %" PRIu32 ", a name of up to %d bytes and an "
                         "address of up to %d",
                         MEMBER_ID_MAX, MEMBER_NAME_MAX, MEMBER_ADDRESS_MAX);
    }
    for (size_t i = 0; i < config->count; i++) {
        const struct member *member = &config->members[i];
        if (member->id == id || strcmp(member->address, address) == 0 ||
            (name[0] != '\0' && strcmp(member->name, name) == 0)) {
            return error_set(err, EEXIST,
                             "node %" PRIu64 " (%s, at %s) is already a member: choose another "
                             "id, name and address, or remove it first",
                             member->id, member->name, member->address);
        }
    }
    return 0;
}

int cluster_config_add(struct cluster_config *config, uint64_t id, const char *name,
                       const char *address, enum member_role role, struct error *err)
{
    id = id != 0 ? id : config->last_id + 1;
    int code = check_newcomer(config, id, name, address, err);
    if (code != 0) {
        return code;
    }
    size_t at = config->count++;
    for (; at > 0 && config->members[at - 1].id > id; at--) {
        config->members[at] = config->members[at - 1];
    }
    struct member *member = &config->members[at];
    *member = (struct member){.id = id, .role = role};
    snprintf(member->name, sizeof member->name, "%s", name);
    snprintf(member->address, sizeof member->address, "%s", address);
    config->last_id = MAX(config->last_id, id);
    return 0;
}

void cluster_config_remove(struct cluster_config *config, uint64_t id)
{
    size_t kept = 0;
    for (size_t i = 0; i < config->count; i++) {
        if (config->members[i].id != id) {
            config->members[kept++] = config->members[i];
        }
    }
    config->count = kept;
}

struct member *cluster_config_find(const struct cluster_config *config, uint64_t id)
{
    for (size_t i = 0; i < config->count; i++) {
        if (config->members[i].id == id) {
            return (struct member *)&config->members[i];
        }
    }
    return NULL;
}

size_t cluster_config_voters(const struct cluster_config *config)
{
    size_t voters = 0;
    for (size_t i = 0; i < config->count; i++) {
        voters += config->members[i].role == MEMBER_VOTER;
    }
    return voters;
}

bool cluster_config_is_voter(const struct cluster_config *config, uint64_t id)
{
    const struct member *member = cluster_config_find(config, id);
    return member != NULL && member->role == MEMBER_VOTER;
}

uint64_t cluster_config_majority_value(const struct cluster_config *config, const uint64_t *values)
{
    size_t majority = cluster_config_voters(config) / 2 + 1;
    uint64_t best = 0;
    for (size_t i = 0; i < config->count; i++) {
        size_t reaching = 0;
        for (size_t j = 0; j < config->count; j++) {
            reaching += config->members[j].role == MEMBER_VOTER && values[j] >= values[i];
        }
        if (reaching >= majority) {
            best = MAX(best, values[i]);
        }
    }
    return best;
}

const char *member_role_name(enum member_role role)
{
    if (role == MEMBER_VOTER) {
        return "voter";
    }
    return role == MEMBER_READER ? "reader" : "joining";
}

void cluster_config_put(struct buffer *out, const struct cluster_config *config)
{
    buffer_put_varint(out, config->last_id);
    buffer_put_varint(out, config->count);
    for (size_t i = 0; i < config->count; i++) {
        const struct member *member = &config->members[i];
        buffer_put_varint(out, member->id);
        buffer_put_u64(out, member->disk);
        buffer_put_u8(out, (uint8_t)member->role);
        buffer_put_slice(out, slice_of_string(member->name));
        buffer_put_slice(out, slice_of_string(member->address));
    }
}

static bool read_member(struct cursor *cursor, struct cluster_config *config)
{
    struct member member = {.id = cursor_varint(cursor)};
    member.disk = cursor_u64(cursor);
    member.role = cursor_u8(cursor);
    cursor_string(cursor, member.name, sizeof member.name);
    cursor_string(cursor, member.address, sizeof member.address);
    if (cursor->failed || member.id <= config->last_id || member.role < MEMBER_VACANT ||
        member.role > MEMBER_VOTER || (member.disk != 0) != (member.role >= MEMBER_READER) ||
        cluster_config_add(config, member.id, member.name, member.address, member.role, NULL) !=
            0) {
        return false;
    }
    config->members[config->count - 1].disk = member.disk;
    return true;
}

void cluster_config_read(struct cursor *cursor, struct cluster_config *config)
{
    *config = (struct cluster_config){0};
    uint64_t last_id = cursor_varint(cursor);
    for (uint64_t left = cursor_varint(cursor); left > 0 && !cursor->failed; left--) {
        cursor->failed = !read_member(cursor, config);
    }
    if (last_id < config->last_id || last_id > MEMBER_ID_MAX) {
        cursor->failed = true;
    }
    config->last_id = last_id;
}
