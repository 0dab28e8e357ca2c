/* A disk that is linked to the volume. The laptop changes the offline zone on it, checking every
 * answer, and syncs with varve_sync(). Faults cut syncs off, and so does its user.
 *
 * Nobody else changes that zone, so no sync may have a conflict. After one, the disk must still
 * have the zone as its model says, and every other orderly zone in a state that is no older than
 * what was durable when the sync began. The audit checks what the volume has got. */
#include <stdlib.h>

#include "base/memory.h"
#include "tests/sim/actors/actors.h"
#include "tests/sim/library.h"

#define URL "varve://cluster:1"
#define CHANGES_MAX 12
#define PAUSE_MS 1000
#define TIMEOUT_MS 30000
#define IMPATIENT_TIMEOUT_MS 1000
#define PROGRESS_CALLS_MAX 40

struct laptop {
    struct sim *sim;
    struct zone *zone;
    struct fake_client client;
    struct varve *disk;
    uint64_t calls_until_cancel; /* 0 if this sync is not cancelled */
};

static void operate(struct laptop *laptop)
{
    struct zone *zone = laptop->zone;
    struct expectation expectation;
    model_draw(&zone->model, laptop->sim->rng, &expectation);
    if (op_is_change(expectation.op.type)) {
        zone_note_state(zone, &zone->model);
    }
    sim_trace(laptop->sim, "laptop: operation %d on inode %u", (int)expectation.op.type,
              (unsigned)expectation.op.ino);
    struct fake_call answer = {0};
    session_submit(handle_session(laptop->disk), &expectation.op, fake_call_done, &answer);
    while (!answer.done) {
        sim_step(laptop->sim);
    }
    struct error err;
    if (model_check(&zone->model, &expectation, &answer.result, &err) != 0) {
        sim_fail(laptop->sim, "laptop: %s", err.message);
    }
    laptop->sim->counts[COUNT_OPERATIONS]++;
    fake_call_free(&answer);
}

/* `ranges` has the oldest state that each zone may be in. */
static int check_disk(struct laptop *laptop, struct state_range ranges[ZONES], struct error *err)
{
    struct sim *sim = laptop->sim;
    struct volume_settings settings = handle_settings(laptop->disk);
    struct volume *volume = NULL;
    struct head head = {0};
    int code = volume_open(handle_store(laptop->disk), &settings, NULL, 0, &volume, err);
    code = code != 0 ? code : head_load(volume, &head, err);
    struct tree *tree = code == 0 ? tree_new(volume, &head, MIB) : NULL;
    for (size_t i = 0; code == 0 && i < ZONES; i++) {
        const struct zone *zone = &sim->zones[i];
        ranges[i].last = zone->state_count - 1;
        code =
            zone_check(zone, tree, volume, zone->orderly || sim->ending ? &ranges[i] : NULL, err);
    }
    tree_free(tree);
    head_clear(&head);
    volume_unref(volume);
    return code;
}

static bool on_progress(void *arg, const struct varve_progress *progress)
{
    (void)progress;
    struct laptop *laptop = arg;
    return laptop->calls_until_cancel == 0 || --laptop->calls_until_cancel > 0;
}

static bool is_excused(const struct sim *sim, int code)
{
    return code == ETIMEDOUT || code == ECANCELED || code == ECONNREFUSED || code == ECONNRESET ||
           (code == ENOSPC && scenario_may_lack_space(sim->scenario)) ||
           ((code == ERROR_DAMAGED || code == EIO) && sim_has(sim, FEATURE_DAMAGE));
}

/* Returns whether the sync finished. */
static bool try_sync(struct laptop *laptop, uint64_t timeout_ms)
{
    struct sim *sim = laptop->sim;
    struct state_range ranges[ZONES];
    for (size_t i = 0; i < ZONES; i++) {
        const struct zone *zone = &sim->zones[i];
        ranges[i] = zone_final_states(zone);
        ranges[i].first = sim->ending || zone == laptop->zone ? ranges[i].first : zone->durable;
    }
    struct varve_sync_options options = {
        .timeout_ms = timeout_ms, .progress = on_progress, .arg = laptop};
    struct varve_synced synced;
    struct error err;
    sim_trace(sim, "laptop: sync");
    int code = varve_sync(laptop->disk, NULL, &options, &synced, &err);
    sim_trace(sim, "laptop: code %d %s", code, code != 0 ? err.message : "");
    if (code != 0 && !is_excused(sim, code)) {
        sim_fail(sim, "laptop: a sync gave code %d: %s", code, err.message);
    } else if (code == 0 && (synced.conflicts > 0 || synced.rolled_back)) {
        sim_fail(sim, "laptop: a sync %s", synced.rolled_back ? "lost its base" : "had conflicts");
    } else if (code == 0 && check_disk(laptop, ranges, &err) != 0) {
        sim_fail(sim, "laptop: after a sync: %s", err.message);
    }
    sim->counts[COUNT_SYNCS] += code == 0;
    return code == 0;
}

static void insist_on_sync(struct laptop *laptop)
{
    uint64_t deadline = sim_deadline(laptop->sim);
    laptop->calls_until_cancel = 0;
    while (sim_in_time(laptop->sim, deadline, "sync a disk") && !try_sync(laptop, TIMEOUT_MS)) {
        sim_sleep(laptop->sim, PAUSE_MS);
    }
}

void laptop_start(struct sim *sim)
{
    struct laptop *laptop = sim->laptop = NEW(struct laptop);
    struct zone *zone = laptop->zone = &sim->zones[OFFLINE_ZONE];
    laptop->sim = sim;
    fake_client_init(&laptop->client, sim->cluster);
    library_attach(sim, &laptop->client);
    laptop->disk = library_create_disk();

    struct error err;
    if (varve_link(laptop->disk, URL, &(struct varve_sync_options){.timeout_ms = TIMEOUT_MS}, NULL,
                   &err) != 0) {
        sim_fail(sim, "laptop: %s", err.message);
    }
    insist_on_sync(laptop);
    struct varve_stat root = {0};
    if (varve_stat(laptop->disk, VARVE_PRESENT, zone->name, 0, &root, &err) != 0) {
        sim_fail(sim, "laptop: %s", err.message);
    }
    /* The disk has inode numbers of its own. */
    zone->model.nodes[0].ino = root.ino;
    zone->model.takes_no_holds = true;
}

void laptop_work(struct sim *sim)
{
    struct laptop *laptop = sim->laptop;
    for (uint64_t left = sim_below(sim, CHANGES_MAX); left > 0 && !sim_failed(sim); left--) {
        operate(laptop);
    }
    laptop->calls_until_cancel = sim_one_in(sim, 3) ? sim_below(sim, PROGRESS_CALLS_MAX) : 0;
    try_sync(laptop, sim_one_in(sim, 2) ? IMPATIENT_TIMEOUT_MS : TIMEOUT_MS);
    sim_sleep(sim, sim_pause_ms(sim, PAUSE_MS));
}

void laptop_finish(struct sim *sim)
{
    insist_on_sync(sim->laptop);
}

void laptop_free(struct sim *sim)
{
    if (sim->laptop != NULL) {
        varve_close(sim->laptop->disk, NULL);
        free(sim->laptop);
    }
}
