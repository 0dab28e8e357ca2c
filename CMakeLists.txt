cmake_minimum_required(VERSION 3.18)
project(varve VERSION 0.2.0 LANGUAGES C DESCRIPTION "A replicated file system that never forgets")

option(VARVE_WERROR "Treat warnings as errors" OFF)
option(VARVE_TESTS "Build the unit tests and the simulator" OFF)
set(VARVE_SANITIZE "" CACHE STRING "Sanitizers, such as address,undefined or thread")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "Build type" FORCE)
endif()
# Assertions guard contracts whose breach could damage data, so every build keeps them.
set(CMAKE_C_FLAGS_RELWITHDEBINFO "-O2 -g")
set(CMAKE_C_FLAGS_RELEASE "-O2")
set(CMAKE_C_FLAGS_CHECKED "-O1 -g1") # for sanitizers: quick to build, with line numbers
set(CMAKE_C_STANDARD 11)
set(CMAKE_C_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

add_compile_definitions(_GNU_SOURCE _FILE_OFFSET_BITS=64 VARVE_INTERNAL VARVE_RELEASE="${PROJECT_VERSION}")
add_compile_options(-Wall -Wextra -Wshadow -Wformat=2 -Wstrict-prototypes -Wmissing-prototypes
                    -Wvla -fno-omit-frame-pointer)
if(VARVE_WERROR)
  add_compile_options(-Werror)
endif()
if(VARVE_SANITIZE)
  add_compile_options(-fsanitize=${VARVE_SANITIZE} -fno-sanitize-recover=all)
  add_link_options(-fsanitize=${VARVE_SANITIZE})
else()
  add_compile_options(-fstack-protector-strong -fstack-clash-protection)
  add_link_options(LINKER:-z,relro,-z,now)
endif()
include_directories(${PROJECT_SOURCE_DIR})

find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)
pkg_check_modules(CORE REQUIRED IMPORTED_TARGET
                  libuv raft openssl libcjson libzstd liblz4 libxxhash sqlite3 libpcre2-8)
pkg_check_modules(FRONT REQUIRED IMPORTED_TARGET fuse3 libedit libmicrohttpd libarchive)
find_library(LEVELDB leveldb REQUIRED)
include(cmake/tested_versions.cmake)

# Sets `result` to the C files of the given folders.
function(varve_sources result)
  list(TRANSFORM ARGN APPEND "/*.c")
  file(GLOB_RECURSE files CONFIGURE_DEPENDS ${ARGN})
  set(${result} ${files} PARENT_SCOPE)
endfunction()

varve_sources(core_sources base store fs net raft node client)
add_library(varve_core STATIC ${core_sources})
set(core_libraries PkgConfig::CORE ${LEVELDB} Threads::Threads m)
target_link_libraries(varve_core PUBLIC ${core_libraries})

file(GLOB_RECURSE page_files CONFIGURE_DEPENDS web/page/*)
add_custom_command(
  OUTPUT web_assets.c
  COMMAND ${CMAKE_COMMAND} -DDIRECTORY=${PROJECT_SOURCE_DIR}/web/page -DOUTPUT=web_assets.c
          -P ${PROJECT_SOURCE_DIR}/cmake/embed.cmake
  DEPENDS ${page_files} cmake/embed.cmake
  COMMENT "Embedding the web page"
  VERBATIM)

varve_sources(front_sources fuse web cli)
add_executable(varve ${front_sources} web_assets.c)
target_link_libraries(varve PRIVATE varve_core PkgConfig::FRONT)
target_link_options(varve PRIVATE -Wl,--gc-sections)

if(NOT VARVE_SANITIZE)
  include(GNUInstallDirs)
  include(cmake/library.cmake)
  include(cmake/install.cmake)
endif()

if(VARVE_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
