/* Objects that arrive from another store. */
#pragma once

#include "fs/format/volume.h"

/* Packs each (signature, envelope) that is left in `objects`, once it is known to match its
 * signature and to list just what it refers to. The volume is not locked. */
int intake_pack(struct volume *volume, struct packer *packer, struct cursor *objects,
                struct error *err);
