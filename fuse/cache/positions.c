#include "fuse/cache/positions.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>
#include <uthash.h>
#include <utlist.h>
#include <xxhash.h>

#include "base/memory.h"

/* Positions after names have this bit, and the 62 below it. The kernel takes no higher one. */
#define AFTER_NAME (UINT64_C(1) << 62)
/* Past the first bound closed directories are forgotten, and past the second the oldest names. */
#define CLOSED_BYTES_MAX (8 * MIB)
#define OPEN_BYTES_MAX (64 * MIB)
/* Includes the smallest hash table. */
#define DIRECTORY_BYTES 1024

struct listed_name {
    uint64_t position;
    UT_hash_handle hh;
    char name[];
};

struct positions {
    uint64_t id;
    size_t opens;
    struct listed_name *names;     /* by position, oldest first */
    struct positions *prev, *next; /* among the closed */
    UT_hash_handle hh;
};

uint64_t position_after(struct slice name)
{
    return AFTER_NAME | (XXH3_64bits(name.data, name.size) % AFTER_NAME);
}

bool position_is_after_name(uint64_t position)
{
    return position / AFTER_NAME == 1;
}

static void forget_oldest_name(struct mount *mount, struct positions *positions)
{
    struct listed_name *oldest = positions->names;
    assert(oldest->hh.prev == NULL);
    mount->position_bytes -= sizeof *oldest + strlen(oldest->name);
    HASH_DEL(positions->names, oldest);
    free(oldest);
}

static void forget_closed(struct mount *mount, size_t bytes_kept)
{
    while (mount->position_bytes > bytes_kept && mount->closed_positions != NULL) {
        struct positions *oldest = mount->closed_positions;
        while (oldest->names != NULL) {
            forget_oldest_name(mount, oldest);
        }
        mount->position_bytes -= DIRECTORY_BYTES;
        assert(mount->positions != NULL);
        DL_DELETE(mount->closed_positions, oldest);
        HASH_DEL(mount->positions, oldest);
        free(oldest);
    }
}

struct positions *positions_acquire(struct mount *mount, uint64_t id)
{
    struct positions *positions = NULL;
    HASH_FIND(hh, mount->positions, &id, sizeof id, positions);
    if (positions == NULL) {
        positions = NEW(struct positions);
        positions->id = id;
        HASH_ADD(hh, mount->positions, id, sizeof id, positions);
        mount->position_bytes += DIRECTORY_BYTES;
    } else if (positions->opens == 0) {
        DL_DELETE(mount->closed_positions, positions);
    }
    positions->opens++;
    return positions;
}

void positions_release(struct mount *mount, struct positions *positions)
{
    /* The one that was closed last is spared, as an NFS server opens it anew for each request. */
    forget_closed(mount, CLOSED_BYTES_MAX);
    if (--positions->opens == 0) {
        DL_APPEND(mount->closed_positions, positions);
    }
}

void positions_free_all(struct mount *mount)
{
    forget_closed(mount, 0);
    assert(mount->positions == NULL);
}

uint64_t positions_note(struct mount *mount, struct positions *positions, struct slice name)
{
    uint64_t position = position_after(name);
    if (positions_find(positions, position) != NULL) {
        return position;
    }
    forget_closed(mount, OPEN_BYTES_MAX);
    while (mount->position_bytes > OPEN_BYTES_MAX && positions->names != NULL) {
        forget_oldest_name(mount, positions);
    }
    struct listed_name *listed = memory_zeroed(1, sizeof *listed + name.size + 1);
    listed->position = position;
    memcpy(listed->name, name.data, name.size);
    HASH_ADD(hh, positions->names, position, sizeof position, listed);
    mount->position_bytes += sizeof *listed + strlen(listed->name);
    return position;
}

const char *positions_find(const struct positions *positions, uint64_t position)
{
    const struct listed_name *listed = NULL;
    HASH_FIND(hh, positions->names, &position, sizeof position, listed);
    return listed != NULL ? listed->name : NULL;
}
