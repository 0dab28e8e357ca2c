#include "node/engine/state/engine_state.h"

bool engine_is_leased(struct engine *engine)
{
    return engine->leading && !engine->unreadable && engine->env->ops->leased(engine->env);
}

void engine_wake(struct engine *engine)
{
    engine->woken = true;
    timer_start(engine->wake, 0);
}

void engine_tick_soon(struct engine *engine)
{
    timer_start(engine->tick, 0);
}

int engine_refer_damage(const struct engine *engine, int code)
{
    bool refer =
        code == ERROR_DAMAGED && engine->env->replicated && store_needs_copy(engine->store);
    return refer ? ERROR_NOT_LEADER : code;
}
