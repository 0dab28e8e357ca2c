#include "node/engine/state/engine_settings.h"

#include <unistd.h>

#include "base/memory.h"

struct engine_settings engine_default_settings(void)
{
    return (struct engine_settings){
        .flush_interval_ms = 1000,
        .flush_bytes = 8 * MIB,
        .grace_ms = 2000,
        .lock_timeout_ms = 10000,
        .session_timeout_ms = 60000,
        .cache_bytes = 24 * MIB,
        .root_uid = geteuid(),
        .root_gid = getegid(),
    };
}
