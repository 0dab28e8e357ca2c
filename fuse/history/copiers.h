/* Lets a tree that has a `.history` of its own be brought into the mount.
 *
 * The history directory seems to be there already, so it is hidden from a system call that makes
 * its name. Programs that copy trees look before they make, and a lookup does not say why it is
 * done. These programs are therefore known by name, and do not see the history directory unless
 * their user has pointed them at it. */
#pragma once

#include "fuse/upcall/caller.h"

/* Whether the history directory `name` is to be hidden from the thread. */
caller_question_fn copiers_need_name;
