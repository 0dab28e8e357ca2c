# libvarve. The functions of the public header, and only the objects that they need, are linked into
# one object in which every other symbol is local. Both the shared and the static library are that
# object, so neither can clash with a program's own names.

set(public_header ${PROJECT_SOURCE_DIR}/client/varve.h)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${public_header})
file(READ ${public_header} header_text)
string(REGEX MATCHALL "\nVARVE_API[^(]*" roots "${header_text}")
list(TRANSFORM roots REPLACE ".*[ *\n](varve_[a-z0-9_]+)$" "--require-defined=\\1")

set(library_object ${PROJECT_BINARY_DIR}/libvarve.o)
add_custom_command(
  OUTPUT ${library_object}
  COMMAND ${CMAKE_LINKER} -r ${roots} $<TARGET_FILE:varve_core> -o ${library_object}
  COMMAND ${CMAKE_OBJCOPY} --localize-hidden ${library_object}
  DEPENDS varve_core ${public_header}
  COMMENT "Linking libvarve.o"
  VERBATIM)

add_library(varve_static STATIC ${library_object})
add_library(varve_shared SHARED ${library_object})
add_dependencies(varve_shared varve_static) # or Make would build the object twice at once
set_target_properties(varve_static varve_shared PROPERTIES OUTPUT_NAME varve LINKER_LANGUAGE C)
set_target_properties(varve_shared PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0)
target_link_libraries(varve_shared PRIVATE ${core_libraries})
# The thread of a name's look-up can outlive every handle, so dlclose() must leave its code.
target_link_options(varve_shared PRIVATE LINKER:--as-needed,--no-undefined,-z,nodelete)

set(private_libraries ${CORE_LDFLAGS} -lleveldb -lpthread -lm)
list(JOIN private_libraries " " private_libraries)
file(RELATIVE_PATH prefix_from_pc /p/${CMAKE_INSTALL_LIBDIR}/pkgconfig /p)
configure_file(${CMAKE_CURRENT_LIST_DIR}/varve.pc.in varve.pc @ONLY)
