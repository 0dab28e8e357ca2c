/* What the commands of a sync take and give. Their bytes start with SYNC_WIRE_VERSION.
 *
 *   sync.lacks  (kind, signature)...  -> an enum holding for each of the first few
 *   sync.get    (kind, signature)...  -> (signature, envelope) for each of the first few
 *   sync.put    (signature, envelope)...
 *   sync.hold   {release}: holds sweeps back for the session, as each sync.put does
 *   sync.begin  {token, base}, commits
 *               -> {head, rolled_back, receipts, merged, conflicts}, conflicts
 *   sync.merge  {token, receipts, policy, base_next}, commits, the signatures of a patch's pages
 *   sync.adopt  {link, present}, no commits, the signatures of a patch's pages
 *   sync.link   {link, remove}
 *
 * `commits` is a slice of 64-bit ids of the disk's commits since its base, newest first. sync.merge
 * and sync.adopt fail with EAGAIN if `receipts` or `present` no longer holds, and with ENODATA if
 * an object is missing. Both mean: start again. The last two are for local stores and disks only.
 */
#pragma once

#include "base/cursor.h"

#define SYNC_WIRE_VERSION 1
#define SYNC_COMMITS_MAX 2048

enum holding {
    HOLDING_NOTHING = 0,
    HOLDING_OBJECT = 1, /* but perhaps not all that it refers to */
    HOLDING_WHOLE = 2,
};

/* Checks the version, and points `cursor` past it. */
int sync_wire_open(struct slice bytes, struct cursor *cursor, struct error *err);
/* Fills `err` for bytes that do not parse. */
int sync_wire_malformed(struct error *err);
