/* A node's configuration. */
#include <stdlib.h>

#include "node/config.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = slice_to_string(slice_of(data, size));
    struct config config;
    struct error err;
    if (config_parse(text, ".", &config, &err) == 0) {
        config_free(&config);
    }
    free(text);
    return 0;
}
