/* Fills the disks through Varve: with data until that is refused, and then with changes of modes,
 * which add to history alone. Reading must go on, and deleting and pruning must bring writing back.
 * Faults strike meanwhile. */
#include <stdio.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "node/replica/replica_state.h"
#include "tests/sim/actors/actors.h"

/* All but a little of each disk's room is taken beforehand, as if by older packs. */
#define CAPACITY (12 * MIB)
#define ROOM (1280 * KIB)
/* The log and the users must leave some of the room to the hog. */
#define COMPACTION_MAX (32 * KIB)
#define PIECE_SIZE (64 * KIB)
#define PIECES_MAX (2 * ROOM / PIECE_SIZE)
/* A file's attribute is in its DNode, so each change of its mode stores this much again. */
#define ATTRIBUTE_SIZE (48 * KIB)
#define MODE_CHANGES_MAX (CAPACITY / ATTRIBUTE_SIZE)
#define RETRY_MS 1000

struct hog {
    struct sim *sim;
    struct fake_client client;
    uint64_t big;      /* the file of data */
    uint64_t labelled; /* the file with the attribute */
    uint8_t piece[PIECE_SIZE];
};

void hog_prepare(struct sim *sim)
{
    size_t *compaction = &sim->cluster->settings.consensus.compaction_bytes;
    *compaction = MIN(*compaction, COMPACTION_MAX);
    for (size_t i = 0; i < sim->cluster->count; i++) {
        fake_disk_set_capacity(sim->cluster->nodes[i].process, CAPACITY);
    }
}

static void take_room(struct sim *sim, bool taken)
{
    for (size_t i = 0; i < sim->cluster->count; i++) {
        const struct fake_node *node = &sim->cluster->nodes[i];
        if (taken) {
            fake_disk_fill(node->process, node->replica->available - node->replica->room + ROOM);
        } else {
            fake_disk_fill(node->process, UINT64_MAX);
        }
    }
}

/* Makes the change and syncs it. Returns false if there was no room for it. */
static bool try_change(struct hog *hog, struct op op)
{
    struct sim *sim = hog->sim;
    int code = sim_call(sim, &hog->client, &op, NULL);
    int synced = sim_call(sim, &hog->client, &(struct op){.type = OP_SYNC}, NULL);
    sim_trace(sim, "hog: operation %d gave code %d, and its sync %d", (int)op.type, code, synced);
    if ((code != 0 && code != ENOSPC) || synced != 0) {
        sim_fail(sim, "hog: operation %d gave code %d, and its sync %d", (int)op.type, code,
                 synced);
    }
    return code == 0 && synced == 0;
}

static struct slice draw_bytes(struct hog *hog, size_t size)
{
    rng_fill(hog->sim->rng, hog->piece, size);
    return slice_of(hog->piece, size);
}

static uint64_t create(struct hog *hog, const char *name)
{
    return sim_require(hog->sim, &hog->client,
                       &(struct op){OP_CREATE, .ino = FS_ROOT_INO, .name = slice_of_string(name),
                                    .mode = S_IFREG | 0644});
}

static void fill(struct hog *hog)
{
    struct op write = {OP_WRITE, OP_APPEND, .ino = hog->big};
    for (size_t i = 0; i < PIECES_MAX; i++) {
        write.data = draw_bytes(hog, PIECE_SIZE);
        if (!try_change(hog, write)) {
            hog->sim->counts[COUNT_FILLINGS]++;
            break;
        }
    }
    struct op chmod = {OP_SETATTR, OP_SET_MODE, .ino = hog->labelled};
    while (chmod.mode < MODE_CHANGES_MAX && try_change(hog, chmod)) {
        chmod.mode++;
    }
}

static void check_reading(struct hog *hog, struct slice attribute)
{
    struct op op = {OP_GETXATTR, .ino = hog->labelled, .name = slice_of_string("user.label")};
    struct fake_call answer;
    if (sim_call(hog->sim, &hog->client, &op, &answer) != 0 ||
        !slice_equal(answer.result.data, attribute)) {
        sim_fail(hog->sim, "hog: reading on full disks gave code %d", answer.result.code);
    }
    fake_call_free(&answer);
}

/* The users delete too, so the hog's deletion may have to wait for a prune. */
static void make_room(struct hog *hog)
{
    struct sim *sim = hog->sim;
    struct op unlink = {OP_UNLINK, .ino = FS_ROOT_INO, .name = slice_of_string("big")};
    struct op prune = sim_command("history.prune", "{\"before\":\"9223372036854775807\"}", OP_ONCE);
    struct op write = {OP_WRITE, .ino = hog->labelled, .data = draw_bytes(hog, PIECE_SIZE)};
    uint64_t deadline = sim_deadline(sim);
    bool deleted = false;
    do {
        deleted = deleted || try_change(hog, unlink);
        sim_require(sim, &hog->client, &prune);
        sim_sleep(sim, RETRY_MS);
    } while (sim_in_time(sim, deadline, "make room by deleting and pruning") &&
             !(deleted && try_change(hog, write)));
}

void hog_run(struct sim *sim, void (*start_faults)(struct sim *sim))
{
    struct hog hog = {.sim = sim};
    visitor_arrive(sim, &hog.client, 0);
    hog.big = create(&hog, "big");
    hog.labelled = create(&hog, "labelled");
    struct blob *attribute = blob_copy(draw_bytes(&hog, ATTRIBUTE_SIZE));
    try_change(&hog,
               (struct op){OP_SETXATTR, .ino = hog.labelled, .name = slice_of_string("user.label"),
                           .data = blob_slice(attribute)});
    take_room(sim, true);
    start_faults(sim);

    fill(&hog);
    bool power_cut = sim_one_in(sim, 2);
    for (size_t i = 0; power_cut && i < sim->cluster->count; i++) {
        fake_node_crash(&sim->cluster->nodes[i], FAKE_POWER_CUT);
    }
    check_reading(&hog, blob_slice(attribute));
    make_room(&hog);

    take_room(sim, false);
    blob_unref(attribute);
    visitor_leave(sim, &hog.client);
}
