/* The commands that every kind of store has. */
#pragma once

#include "node/engine/engine.h"

void commands_register(struct engine *engine);
