/* The clients of a run.
 *
 *   users    work in zones and restore them, checking every answer, and pass a lock around
 *   admin    prunes, hands over, replaces disks and changes the members
 *   monitor  checks that timeouts and `status` follow the progress of commits
 *   laptop   works on a linked disk, and syncs it
 *   hog      fills the disks, and frees them again
 *   visitor  is a new client, whom the bare majority must serve
 *
 * The first three run on timers. The others are scripts, which let time pass as they wait. Each
 * `_finished` and `_free` function accepts a run that lacks its actor. */
#pragma once

#include "tests/sim/sim.h"

void users_start(struct sim *sim);
bool users_finished(const struct sim *sim);
void users_free(struct sim *sim);
struct fake_client *user_client(struct user *user);
void user_crash(struct user *user, enum fake_crash kind);
/* Starts it again if it has crashed. */
void user_revive(struct user *user);

void admin_start(struct sim *sim);
/* The member that may or may not have a vote, since a change is under way; or NULL. */
const struct fake_node *admin_uncertain_voter(const struct sim *sim);
/* The cluster has only one member left, whatever change was under way. */
void admin_note_recovery(struct sim *sim);
/* Goes on with a change of members, which waits throughout PHASE_MAJORITY. */
void admin_resume(struct sim *sim);
bool admin_finished(struct sim *sim);
void admin_free(struct sim *sim);

void monitor_start(struct sim *sim);
bool monitor_finished(const struct sim *sim);
void monitor_free(struct sim *sim);

void laptop_start(struct sim *sim);
/* Makes some changes, and tries one sync. */
void laptop_work(struct sim *sim);
/* Once the users have finished: syncs, and checks the whole disk. */
void laptop_finish(struct sim *sim);
void laptop_free(struct sim *sim);

void hog_run(struct sim *sim);

void visitor_run(struct sim *sim);
/* Starts a client of a script, and waits until it has reached the cluster. */
void visitor_arrive(struct sim *sim, struct fake_client *client, uint64_t timeout_ms);
/* Closes its session, so that no leader waits for it. */
void visitor_leave(struct sim *sim, struct fake_client *client);
