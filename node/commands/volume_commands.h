/* Commands about one volume's settings and objects. */
#pragma once

#include "node/engine/serving/command.h"

/* volume.info, volume.resize, volume.rewrap, object.get and object.list. */
extern const struct engine_command volume_commands[];
