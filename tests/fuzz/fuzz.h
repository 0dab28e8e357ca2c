/* What every fuzz target defines. Each fuzz_NAME.c is one program: see tests/fuzz/run. */
#pragma once

#include <stddef.h>
#include <stdint.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
