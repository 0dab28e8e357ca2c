# Varve corrects faults inside c-raft and reads LevelDB's files itself, so a version of either that
# it has not been tested with could lose data. The build refuses those.

set(tested_raft_versions 0.15 0.18 0.22)
set(tested_leveldb_versions 1.23)
option(VARVE_UNTESTED_LIBRARIES "Allow any c-raft and LevelDB, in order to test them" OFF)

function(varve_require_tested name version tested)
  string(REGEX MATCH "^[0-9]+\\.[0-9]+" series "${version}")
  if(NOT series IN_LIST tested AND NOT VARVE_UNTESTED_LIBRARIES)
    list(JOIN tested ", " tested)
    message(FATAL_ERROR "Varve has not been tested with ${name} ${version}, and relies on its "
                        "internals: install ${tested}, or see docs/contributing.md")
  endif()
endfunction()

varve_require_tested(c-raft "${CORE_raft_VERSION}" "${tested_raft_versions}")

find_file(LEVELDB_HEADER leveldb/db.h REQUIRED)
file(READ ${LEVELDB_HEADER} leveldb_header)
string(REGEX MATCH "kMajorVersion = ([0-9]+);[^;]*kMinorVersion = ([0-9]+)" _ "${leveldb_header}")
varve_require_tested(LevelDB "${CMAKE_MATCH_1}.${CMAKE_MATCH_2}" "${tested_leveldb_versions}")
