#include "node/commands/commands.h"

#include "node/commands/clock_commands.h"
#include "node/commands/find.h"
#include "node/commands/history.h"
#include "node/commands/moments.h"
#include "node/commands/prune_commands.h"
#include "node/commands/revisions.h"
#include "node/commands/volume_commands.h"
#include "node/sync/commands.h"

void commands_register(struct engine *engine)
{
    engine_add_commands(engine, volume_commands, NULL);
    engine_add_commands(engine, moment_commands, NULL);
    engine_add_commands(engine, history_commands, NULL);
    engine_add_commands(engine, revision_commands, NULL);
    engine_add_commands(engine, prune_commands, NULL);
    engine_add_commands(engine, clock_commands, NULL);
    engine_add_commands(engine, find_commands, NULL);
    engine_add_commands(engine, sync_object_commands, NULL);
    engine_add_commands(engine, sync_merge_commands, NULL);
}
