#include "web/headers.h"

#include <ctype.h>
#include <string.h>

#include "base/ascii.h"
#include "base/memory.h"
#include "base/text.h"

#define DIGITS "0123456789"

/* Reads a number, and caps it at UINT64_MAX. A position past the end of every file is still
 * valid. */
static bool take_number(const char **text, uint64_t *number)
{
    size_t length = strspn(*text, DIGITS);
    *number = 0;
    for (size_t i = 0; i < length; i++) {
        *number = *number >= UINT64_MAX / 10 ? UINT64_MAX : *number * 10 + ((*text)[i] - '0');
    }
    *text += length;
    return length > 0;
}

enum range_kind header_parse_range(const char *value, uint64_t size, struct byte_range *range)
{
    static const char unit[] = "bytes=";
    *range = (struct byte_range){0, size};
    if (value == NULL || !ascii_starts_with(value, unit)) {
        return RANGE_WHOLE;
    }
    const char *rest = value + strlen(unit);
    uint64_t first, last;
    bool has_first = take_number(&rest, &first);
    if (*rest++ != '-') {
        return RANGE_WHOLE;
    }
    bool has_last = take_number(&rest, &last);
    if (*rest != '\0' || (!has_first && !has_last) || (has_first && has_last && last < first)) {
        return RANGE_WHOLE;
    }
    uint64_t start = has_first ? first : size - MIN(size, last);
    uint64_t end = has_first && has_last && last < size ? last + 1 : size;
    if (start >= end) {
        return RANGE_UNSATISFIABLE;
    }
    *range = (struct byte_range){start, end - start};
    return RANGE_PART;
}

struct slice header_parse_host(const char *value)
{
    bool bracketed = *value == '[';
    struct slice host =
        slice_of(value + bracketed, strcspn(value + bracketed, bracketed ? "]" : ":"));
    const char *rest = value + bracketed + host.size;
    if (bracketed && *rest++ != ']') {
        return slice_of(NULL, 0);
    }
    if (*rest == ':') {
        rest += 1 + strspn(rest + 1, DIGITS);
    }
    return *rest == '\0' ? host : slice_of(NULL, 0);
}

static bool is_plain(uint8_t byte)
{
    return byte != '\0' && byte < 0x80 && (isalnum(byte) || strchr("-._", byte) != NULL);
}

/* The header can only carry Unicode, so control characters and bytes that are not UTF-8 become
 * underscores. */
char *header_attachment(struct slice name)
{
    struct buffer ascii = {0}, encoded = {0};
    for (size_t at = 0; at < name.size;) {
        const uint8_t *next = name.data + at;
        size_t length = text_utf8_length(slice_of(next, name.size - at));
        buffer_put_u8(&ascii, is_plain(*next) || *next == ' ' ? *next : '_');
        if (length == 0 || *next < ' ' || *next == 0x7f ||
            text_starts_with_c1(slice_of(next, length))) {
            buffer_put_u8(&encoded, '_');
            at += MAX(length, 1);
            continue;
        }
        for (size_t i = 0; i < length; i++) {
            buffer_printf(&encoded, is_plain(next[i]) ? "%c" : "%%%02X", next[i]);
        }
        at += length;
    }
    char *value =
        memory_printf("attachment; filename=\"%.*s\"; filename*=UTF-8''%.*s",
                      SLICE_ARGS(buffer_slice(&ascii)), SLICE_ARGS(buffer_slice(&encoded)));
    buffer_free(&ascii);
    buffer_free(&encoded);
    return value;
}
