/* Reading files, and reading ahead of a program that reads in sequence. */
#pragma once

#include "fuse/cache/open_file.h"

/* Keeps the whole content of a file that has just been opened, for its first reads. */
void reading_keep_whole(struct mount *mount, struct open_file *file, struct slice content);
/* Drops all that was fetched for the file. */
void reading_forget(struct mount *mount, struct open_file *file);
/* Drops what has lain unread for a while, to make room for other files. */
void reading_tick(struct mount *mount);
