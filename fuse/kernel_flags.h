/* The flags of the kernel's protocol that libfuse 3.14 does not know. They are read from, and added
 * to, the raw messages on their way between the device and libfuse. */
#pragma once

#include "fuse/cache/state.h"

/* Call it once the session is mounted, and before it reads the kernel's greeting. */
bool kernel_flags_install(struct mount *mount);
