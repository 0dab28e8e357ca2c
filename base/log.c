#include "base/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "base/bytes.h"
#include "base/memory.h"
#include "base/text.h"

static const char *const level_names[] = {"debug", "info", "warning", "error", "off"};
static atomic_int threshold = LOG_LEVEL_WARNING;

void log_set_level(enum log_level level)
{
    threshold = (int)level;
}

bool log_parse_level(const char *name, enum log_level *level)
{
    for (size_t i = 0; i < COUNT_OF(level_names); i++) {
        if (strcmp(name, level_names[i]) == 0) {
            *level = (enum log_level)i;
            return true;
        }
    }
    return false;
}

bool log_enabled(enum log_level level)
{
    return (int)level >= threshold;
}

static void append_time(struct buffer *line)
{
    struct timespec now;
    struct tm parts;
    char text[32];
    clock_gettime(CLOCK_REALTIME, &now);
    strftime(text, sizeof text, "%Y-%m-%dT%H:%M:%S", gmtime_r(&now.tv_sec, &parts));
    buffer_printf(line, "%s.%03ldZ", text, now.tv_nsec / 1000000);
}

void log_write(enum log_level level, const char *format, ...)
{
    if (!log_enabled(level)) {
        return;
    }
    char text[2048];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);

    struct buffer line = {0};
    append_time(&line);
    buffer_printf(&line, " %s: ", level_names[level]);
    text_append_printable(&line, text);
    buffer_put_u8(&line, '\n');
    fwrite(line.data, 1, line.size, stderr);
    buffer_free(&line);
}
