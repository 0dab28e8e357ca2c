/* One line per event on standard error, from any thread. Control characters are escaped, so a
 * file name cannot forge a line. */
#pragma once

#include <stdbool.h>

#include "base/error.h"

enum log_level {
    LOG_LEVEL_DEBUG,
    LOG_LEVEL_INFO,
    LOG_LEVEL_WARNING,
    LOG_LEVEL_ERROR,
    LOG_LEVEL_OFF,
};

/* Drops lines below `level`. The default is LOG_LEVEL_WARNING. */
void log_set_level(enum log_level level);
/* Reads "debug", "info", "warning", "error" or "off". */
bool log_parse_level(const char *name, enum log_level *level);
bool log_enabled(enum log_level level);
void log_write(enum log_level level, const char *format, ...) PRINTF_LIKE(2);

#define log_debug(...) log_write(LOG_LEVEL_DEBUG, __VA_ARGS__)
#define log_info(...) log_write(LOG_LEVEL_INFO, __VA_ARGS__)
#define log_warning(...) log_write(LOG_LEVEL_WARNING, __VA_ARGS__)
#define log_error(...) log_write(LOG_LEVEL_ERROR, __VA_ARGS__)
