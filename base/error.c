#include "base/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static void append_cause(struct error *err, const char *cause)
{
    size_t used = strlen(err->message);
    snprintf(err->message + used, sizeof err->message - used, ": %.*s",
             (int)(sizeof err->message - used), cause);
}

void error_format(struct error *err, int code, const char *format, ...)
{
    if (err == NULL) {
        return;
    }
    va_list args;
    va_start(args, format);
    vsnprintf(err->message, sizeof err->message, format, args);
    va_end(args);
    err->code = code;
}

int error_format_errno(struct error *err, const char *format, ...)
{
    int code = error_nonzero(errno);
    if (err != NULL) {
        va_list args;
        va_start(args, format);
        vsnprintf(err->message, sizeof err->message, format, args);
        va_end(args);
        append_cause(err, strerror(code));
        err->code = code;
    }
    return code;
}

void error_prefix(struct error *err, const char *format, ...)
{
    if (err == NULL) {
        return;
    }
    struct error cause = *err;
    va_list args;
    va_start(args, format);
    vsnprintf(err->message, sizeof err->message, format, args);
    va_end(args);
    append_cause(err, cause.message);
}

void error_about(struct error *err, const char *thing)
{
    const int kept = 150;
    size_t length = strlen(thing);
    if (length <= 2 * (size_t)kept) {
        error_prefix(err, "%s", thing);
    } else {
        error_prefix(err, "%.*s...%s", kept, thing, thing + length - kept);
    }
}

void error_format_about(struct error *err, int code, const char *thing)
{
    error_format(err, code, "%s", strerror(code));
    error_about(err, thing);
}
