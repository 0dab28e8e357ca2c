/* Checkpoints: a user notes a commit and the zone's model, and a later one restores the zone to
 * that commit. The operations that follow check the result, inode numbers included. */
#include <inttypes.h>
#include <stdio.h>

#include "base/json.h"
#include "tests/sim/actors/user.h"

static void run(struct user *user, const char *name, const char *args, uint32_t flags,
                session_done_fn *done)
{
    sim_trace(user->sim, "user %u: zone %s, %s %s", user->number, user->zone->name, name, args);
    struct op op = sim_command(name, args, flags);
    user->waiting++;
    session_submit(user->client.session, &op, done, user);
}

/* Returns whether the command succeeded. It fails the run unless `excused`, or the scenario has an
 * excuse. */
static bool succeeded(struct user *user, const struct op_result *result, bool excused)
{
    if (result->code != 0 && !excused && !user_may_be_refused(user, true, result->code)) {
        sim_fail(user->sim, "user %u: a command on zone %s gave code %d: %.*s", user->number,
                 user->zone->name, result->code, SLICE_ARGS(result->text));
    }
    return result->code == 0;
}

static void on_noted(void *arg, const struct op_result *result)
{
    struct user *user = arg;
    user->waiting--;
    if (user_has_crashed(user)) {
        return;
    }
    struct checkpoint *checkpoint = &user->zone->checkpoint;
    if (succeeded(user, result, false)) {
        cJSON *json = json_parse(result->text);
        assert_true(json_get_i64(json, "commit", &checkpoint->commit));
        cJSON_Delete(json);
        model_copy(&checkpoint->model, &user->zone->model);
    }
    user_carry_on(user);
}

static void note_checkpoint(struct user *user)
{
    struct checkpoint *checkpoint = &user->zone->checkpoint;
    char args[64];
    checkpoint->snapshot = sim_one_in(user->sim, 2) ? (unsigned)sim_now_ms(user->sim) : 0;
    if (checkpoint->snapshot != 0) {
        snprintf(args, sizeof args, "{\"name\":\"z%s-%u\"}", user->zone->name,
                 checkpoint->snapshot);
        run(user, "snapshot.create", args, OP_ONCE, on_noted);
    } else {
        snprintf(args, sizeof args, "{\"time\":\"%" PRId64 "\"}", INT64_MAX);
        run(user, "history.moment", args, 0, on_noted);
    }
}

static void on_restored(void *arg, const struct op_result *result)
{
    struct user *user = arg;
    user->waiting--;
    if (user_has_crashed(user)) {
        return;
    }
    struct zone *zone = user->zone;
    bool pruned = result->code == ESTALE && zone->checkpoint.snapshot == 0;
    if (succeeded(user, result, pruned)) {
        model_restore(&zone->model, &zone->checkpoint.model);
        user->sim->counts[COUNT_RESTORES]++;
    } else {
        zone->state_count--;
    }
    if (pruned || sim_one_in(user->sim, 2)) {
        zone->checkpoint.commit = 0;
    }
    user_carry_on(user);
}

static void restore(struct user *user)
{
    struct zone *zone = user->zone;
    char args[64];
    snprintf(args, sizeof args, "{\"commit\":\"%" PRId64 "\",\"path\":\"/%s\"}",
             zone->checkpoint.commit, zone->name);
    zone->unsynced |= user_bit(user);
    zone_note_state(zone, &zone->checkpoint.model);
    run(user, "tree.restore", args, OP_ONCE, on_restored);
}

void user_use_checkpoint(struct user *user)
{
    if (user->zone->checkpoint.commit == 0) {
        note_checkpoint(user);
    } else {
        restore(user);
    }
}
