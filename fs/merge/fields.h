/* The three-way rules for all that an inode holds but its names. */
#pragma once

#include "fs/format/dnode.h"

/* Whether `version` differs from `base` in more than its names, its times and a directory's
 * entries. */
bool fields_edited(const struct dnode *base, const struct dnode *version);

/* Adds to `ours` what `theirs` has changed since `base`, which is empty if there is none. All have
 * one type. Returns false if both changed one thing differently; `ours` then keeps that thing. */
bool fields_merge(const struct dnode *base, const struct dnode *theirs, struct dnode *ours);
