pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)

# Fixtures, and the fake clock, network and disk.
varve_sources(support_sources support)
add_library(varve_test_support STATIC ${support_sources})
target_link_libraries(varve_test_support PUBLIC varve_core PkgConfig::CMOCKA)

# Each unit/test_NAME.c is one program.
file(GLOB unit_sources CONFIGURE_DEPENDS unit/test_*.c)
foreach(source ${unit_sources})
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE varve_test_support)
  add_test(NAME ${name} COMMAND ${name})
endforeach()

# Each fuzz/fuzz_NAME.c is one libFuzzer program, which fuzz/run builds with clang.
file(GLOB fuzz_sources CONFIGURE_DEPENDS fuzz/fuzz_*.c)
if(VARVE_SANITIZE MATCHES fuzzer)
  foreach(source ${fuzz_sources})
    get_filename_component(name ${source} NAME_WE)
    add_executable(${name} ${source})
    target_link_libraries(${name} PRIVATE varve_test_support)
    target_link_options(${name} PRIVATE -fsanitize=fuzzer)
  endforeach()
  target_sources(fuzz_web PRIVATE ${PROJECT_SOURCE_DIR}/web/headers.c)
else()
  add_library(varve_fuzz_targets OBJECT ${fuzz_sources})
  target_link_libraries(varve_fuzz_targets PRIVATE varve_test_support)
endif()

# The simulator. It stands between each function that it wraps (sim/wrap.h) and its callers.
varve_sources(sim_sources sim)
add_executable(sim ${sim_sources})
target_link_libraries(sim PRIVATE varve_test_support)
foreach(source sim/planted.c sim/library.c sim/timeline.c)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${source})
  file(STRINGS ${source} wraps REGEX "^WRAP\\(")
  list(TRANSFORM wraps REPLACE "^[^,]*, ([a-z_]+),.*" "LINKER:--wrap=\\1")
  target_link_options(sim PRIVATE ${wraps})
endforeach()
# It draws new seeds at each run. A planted bug must be found among fixed ones.
add_test(NAME sim COMMAND sim)
foreach(bug early-ack no-sync no-dedup no-lease no-reclaim no-reserve proud-copy stubborn-leader
            recover-by-applied)
  add_test(NAME sim_catches_${bug} COMMAND sim -s 1 -n 1000 -p ${bug})
endforeach()

add_executable(bench_log bench/log.c)
target_link_libraries(bench_log PRIVATE varve_core)

# The system tests build the examples against an installed library. This target is for the linter.
varve_sources(example_sources ../examples)
add_library(varve_examples OBJECT ${example_sources})
target_include_directories(varve_examples PRIVATE ${PROJECT_SOURCE_DIR}/client)

# The system tests build this library themselves. This target is for the linter too.
add_library(varve_faulty OBJECT system/faulty.c)
