/* The clients of a run.
 *
 *   users    work in zones and restore them, checking every answer, and pass a lock around
 *   admin    prunes, hands over, replaces disks and changes the members
 *   monitor  checks that timeouts and `status` follow the progress of commits
 *   laptop   works on a linked disk, and syncs it
 *   hog      fills the disks, and frees them again
 *   visitor  is a new client, whom the bare majority must serve
 *
 * The first two run on timers. The others are scripts, which let time pass as they wait. */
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

/* In PHASE_HEALED, once the others have finished. */
void monitor_run(struct sim *sim);

void laptop_start(struct sim *sim);
/* Makes some changes, and tries one sync. */
void laptop_work(struct sim *sim);
/* Once the users have finished: syncs, and checks the whole disk. */
void laptop_finish(struct sim *sim);
/* Accepts a run with no laptop. */
void laptop_free(struct sim *sim);

/* Makes the disks small, before the nodes first start. */
void hog_prepare(struct sim *sim);
/* In PHASE_SETUP. It calls `start_faults` when it has made its files. */
void hog_run(struct sim *sim, void (*start_faults)(struct sim *sim));

void visitor_run(struct sim *sim);
/* Another program fills the majority's disks to the last byte, and the visitor reads its file. */
void visitor_read_on_full_disks(struct sim *sim);
/* Starts a client of a script, and waits until it has reached the cluster. */
void visitor_arrive(struct sim *sim, struct fake_client *client, uint64_t timeout_ms);
/* A change that must succeed, as soon as there is room for it. Returns the inode that it gave. */
uint64_t visitor_change(struct sim *sim, struct fake_client *client, const struct op *op);
/* Closes its session, so that no leader waits for it. */
void visitor_leave(struct sim *sim, struct fake_client *client);
