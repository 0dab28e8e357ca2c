/* Takes the leader's notices of what other clients have changed, and has the kernel drop what it
 * has cached of that. */
#pragma once

#include "fuse/cache/state.h"

/* A session_notice_fn. */
void notices_hear(void *mount, const struct op_notice *notice);
/* If notices were missed, treats every open file as changed. */
void notices_tick(struct mount *mount);
