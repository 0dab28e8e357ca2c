/* All that is read from a person: text files, keys, addresses, sizes, durations and times. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "base/moment.h"
#include "base/text_file.h"
#include "base/units.h"
#include "net/address.h"
#include "net/key.h"
#include "tests/fuzz/fuzz.h"

static void check_key(const char *text)
{
    struct key key, again;
    if (key_parse(text, &key, NULL) == 0) {
        struct buffer printed = {0};
        key_print(&printed, &key);
        assert(key_parse((const char *)printed.data, &again, NULL) == 0);
        assert(strcmp(key.credential.name, again.credential.name) == 0);
        assert(strcmp(key.credential.volume, again.credential.volume) == 0);
        buffer_free(&printed);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct error err;
    char *text;
    if (text_file_decode(slice_of(data, size), &text, &err) != 0) {
        return 0;
    }
    uint64_t bytes;
    int64_t nanos, again;
    struct address address;
    units_parse_size(text, &bytes, &err);
    units_parse_duration(text, &nanos, &err);
    address_parse(text, &address, &err);
    if (moment_parse(text, INT64_C(1442320828000000000), &nanos, &err) == 0 && nanos >= 0) {
        assert(moment_parse(moment_format(nanos).text, 0, &again, &err) == 0 && again == nanos);
    }
    check_key(text);
    free(text);
    return 0;
}
