/* The owners and modes of what the API makes. The server acts for whoever has the token, so its
 * own user and umask say little about who should have access. */
#pragma once

#include "client/varve.h"

/* These give the mode for a new file or directory at `path`: 0644 or 0755, and in a setgid
 * directory also that directory's access for its group. Missing parents are skipped. */
uint32_t access_file_mode(struct varve *handle, const char *path);
uint32_t access_directory_mode(struct varve *handle, const char *path);
