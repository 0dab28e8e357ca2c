/* Answers a lookup that finds no such name in a directory that has moved or gone.
 *
 * The answer is ESTALE if the name exists under the directory's old path, so that the kernel walks
 * there, and otherwise ENOENT. A caller that is creating the name always gets ENOENT, as mkdir()
 * and its kin do not retry after their last lookup. The path check of their change then gets
 * ESTALE, which they do retry. */
#pragma once

#include "fuse/upcall/upcall.h"

/* Gives `step` ENOENT or ESTALE, as the answer to the upcall's lookup; or another failure. */
void negative_lookup_answer(struct upcall *upcall, upcall_step_fn *step);
