/* The history directories: the unlisted directories `.history` and `.varve-history` within every
 * directory. Any spelling of a time is an entry of a history directory, and is its directory as it
 * was then. `.history` may have another name or none, and yields to a real entry. */
#pragma once

#include "fuse/upcall/upcall.h"

/* Whether the upcall's name, in its directory, is that of a history directory. */
bool history_dir_is_named(const struct upcall *upcall);
/* Answers a lookup of that name, which no real entry has. */
void history_dir_answer(struct upcall *upcall);
/* Answers a request for the attributes of a history directory. */
void history_dir_answer_attributes(struct upcall *upcall);
/* Answers a lookup within a history directory. */
void history_dir_look_within(struct upcall *upcall);
/* Answers an attempt to make something within a history directory. A program that finds `.history`
 * there takes it for its own, so a real one is made, and the kernel is sent there. */
void history_dir_make_real(struct upcall *upcall);
