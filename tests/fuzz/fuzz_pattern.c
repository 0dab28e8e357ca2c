/* A client's pattern against a name, and a store's spelling. */
#include <stdlib.h>

#include "client/location.h"
#include "fs/history/pattern.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct cursor cursor = cursor_of(slice_of(data, size));
    unsigned flags = cursor_u8(&cursor);
    struct slice name = cursor_slice(&cursor);
    struct pattern *pattern;
    if (name.size > 0 && pattern_new(cursor.rest, flags, &pattern, NULL) == 0) {
        bool matched;
        pattern_match(pattern, name, &matched, NULL);
        pattern_free(pattern);
    }

    char *spelling = slice_to_string(slice_of(data, size));
    struct location location;
    if (location_parse(spelling, &location, NULL) == 0) {
        location_free(&location);
    }
    free(spelling);
    return 0;
}
