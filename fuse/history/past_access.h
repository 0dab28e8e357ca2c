/* Who may use the past: those who could then, and still can.
 *
 * The kernel checks the permissions that a tree of the past shows, which are those of its time.
 * This adds what the kernel cannot see: the directories that were above the tree, and what has
 * become of an inode since (fs/history/succession.h). With no leader, the newest commit of the node
 * that serves the past stands for the present.
 *
 * Each function runs `step` with 0 and the attributes that it checked, or with EACCES or another
 * failure. For root, and in the present, it does so at once. */
#pragma once

#include <unistd.h>

#include "fuse/upcall/upcall.h"

/* Whether the caller can still reach the upcall's vnode, and has the rights `wanted` to it: F_OK,
 * R_OK or X_OK. */
void past_access_check(struct upcall *upcall, int wanted, upcall_step_fn *step);
/* The same for the upcall's open. A program that would gain privileges runs only if it has not
 * changed since, so that nobody can bring back a hole that was closed. */
void past_access_check_open(struct upcall *upcall, upcall_step_fn *step);
/* For an entry that a lookup has found. The kernel opens a device without asking the mount, so a
 * device that has changed since is refused here. */
void past_access_check_entry(struct upcall *upcall, const struct attributes *entry,
                             upcall_step_fn *step);
/* Whether the caller could reach the directory `root` at the commit `view`. */
void past_access_check_root(struct upcall *upcall, int64_t view, const struct attributes *root,
                            upcall_step_fn *step);
