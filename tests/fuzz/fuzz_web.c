/* The HTTP headers that the web server reads or writes by itself. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "base/cursor.h"
#include "tests/fuzz/fuzz.h"
#include "web/headers.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct cursor cursor = cursor_of(slice_of(data, size));
    uint64_t file_size = cursor_u64(&cursor);
    char *text = slice_to_string(cursor.rest);

    struct byte_range range;
    enum range_kind kind = header_parse_range(text, file_size, &range);
    assert(range.offset <= file_size && range.length <= file_size - range.offset);
    assert(kind != RANGE_PART || range.length > 0);
    assert(header_parse_host(text).size <= strlen(text));

    /* No name may end the header or its quoted string. */
    char *disposition = header_attachment(cursor.rest);
    size_t quotes = 0;
    for (const char *at = disposition; *at != '\0'; at++) {
        assert(*at >= ' ' && *at <= '~' && *at != '\\');
        quotes += *at == '"';
    }
    assert(quotes == 2);
    free(disposition);
    free(text);
    return 0;
}
