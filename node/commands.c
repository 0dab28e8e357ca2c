/* The commands that every engine has. */
#include "node/sync/commands.h"
#include "node/calls.h"
#include "node/catalogue.h"
#include "node/find.h"
#include "node/history.h"
#include "node/moments.h"
#include "node/pruner.h"
#include "node/revisions.h"
#include "node/volume_commands.h"

void commands_register(struct engine *engine)
{
    engine_add_commands(engine, catalogue_commands, NULL);
    engine_add_commands(engine, volume_commands, NULL);
    engine_add_commands(engine, moment_commands, NULL);
    engine_add_commands(engine, history_commands, NULL);
    engine_add_commands(engine, revision_commands, NULL);
    engine_add_commands(engine, prune_commands, NULL);
    engine_add_commands(engine, find_commands, NULL);
    engine_add_commands(engine, sync_object_commands, NULL);
    engine_add_commands(engine, sync_merge_commands, NULL);
}
