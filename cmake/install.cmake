# What `cmake --install` installs, and the Debian package that `cpack` makes of it.

# The program writes its own manual pages and completion from its table of commands.
set(generated ${PROJECT_BINARY_DIR}/generated-manual)
add_custom_command(
  OUTPUT ${generated}/man1/varve.1 ${generated}/varve
  COMMAND ${CMAKE_COMMAND} -E rm -rf ${generated}
  COMMAND ${CMAKE_COMMAND} -E make_directory ${generated}/man1
  COMMAND varve help --man-pages ${generated}/man1
  COMMAND varve help --bash-completion > ${generated}/varve
  DEPENDS varve
  COMMENT "Writing the manual pages")
add_custom_target(manual ALL DEPENDS ${generated}/varve)

install(TARGETS varve varve_shared varve_static)
install(FILES client/varve.h TYPE INCLUDE)
install(FILES ${PROJECT_BINARY_DIR}/varve.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
install(PROGRAMS cluster/varve-deploy TYPE BIN)
install(PROGRAMS cluster/varve-setup-node cluster/mount.varve TYPE SBIN)
install(FILES cluster/varve.service DESTINATION lib/systemd/system)
install(DIRECTORY ${generated}/man1 TYPE MAN)
install(FILES cluster/varve-deploy.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES cluster/mount.varve.8 cluster/varve-setup-node.8
        DESTINATION ${CMAKE_INSTALL_MANDIR}/man8)
install(FILES ${generated}/varve DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
install(FILES README.md TYPE DOC)
install(DIRECTORY docs TYPE DOC)

set(CPACK_GENERATOR DEB)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "The Varve project")
set(CPACK_PACKAGE_DESCRIPTION
    "Three or five nodes keep one history through Raft, a FUSE client mounts
through any of them, and every past moment can be read back.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION admin)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "fuse3, passwd")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "bash-completion, openssh-client")
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
file(GLOB CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${CMAKE_CURRENT_LIST_DIR}/debian/*)
include(CPack)
