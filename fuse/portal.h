/* The portals: the unlisted directories `.history` and `.varve-history` within every directory.
 * Any spelling of a time is an entry of a portal, and is its directory as it was then. */
#pragma once

#include "fuse/upcall.h"

/* Whether the upcall's name, in its directory, is that of a portal. */
bool portal_is_named(const struct upcall *upcall);
/* Answers a lookup of that name, which no real entry has. */
void portal_answer(struct upcall *upcall);
/* Brings a portal's attributes in line with its directory's. */
void portal_refresh(struct mount *mount, struct vnode *portal);
/* Answers a lookup within a portal. */
void portal_look_within(struct upcall *upcall);
/* Answers an attempt to make something within a portal. A program that finds `.history` there takes
 * it for its own, so a real one is made, and the kernel is sent there. */
void portal_make_real(struct upcall *upcall);
