/* What the parts of the model share. Tests include model.h. */
#pragma once

#include "tests/support/model.h"

#define MODEL_XATTR "user.mark"

/* The names of a directory's children, in order. */
struct slice model_name(int index);
/* As far as the model knows them: mode, nlink, size and has_xattrs. */
struct attributes model_attributes(const struct model *model, int node);
