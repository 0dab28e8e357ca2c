/* The linker's --wrap puts a function of the simulator between a function of the product and its
 * callers in other files, so that the product holds no trace of it. tests/CMakeLists.txt finds each
 * use of this macro at the start of a line. */
#pragma once

#define WRAP(type, name, ...)                                                                      \
    type __real_##name(__VA_ARGS__);                                                               \
    type __wrap_##name(__VA_ARGS__);                                                               \
    type __wrap_##name(__VA_ARGS__)
