# The installed product: the command, one shared library with its CMake package, the Python module, and a .deb.
include(CMakePackageConfigHelpers)

# All layers in one library, so that a program needs MPI and nothing else to link it.
add_library(htwave_library SHARED)
add_library(htwave::htwave ALIAS htwave_library)
get_property(layers GLOBAL PROPERTY HTWAVE_LAYERS)
foreach(layer ${layers})
  target_sources(htwave_library PRIVATE $<TARGET_OBJECTS:${layer}>)
endforeach()
target_link_libraries(htwave_library PUBLIC MPI::MPI_CXX PRIVATE ${layers})
target_link_options(htwave_library PRIVATE LINKER:--no-undefined LINKER:-Bsymbolic-functions)
target_include_directories(htwave_library INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
target_compile_features(htwave_library INTERFACE cxx_std_20)
set_target_properties(htwave_library PROPERTIES OUTPUT_NAME htwave EXPORT_NAME htwave LINKER_LANGUAGE CXX
                      VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})
# Libraries that came from a cluster's modules are found again without them.
set_target_properties(htwave htwave_library PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/htwave)
install(TARGETS htwave)
install(TARGETS htwave_library EXPORT htwave-targets INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(EXPORT htwave-targets NAMESPACE htwave:: DESTINATION ${package_dir})
install(DIRECTORY include/htwave TYPE INCLUDE)
write_basic_package_version_file(htwave-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES cmake/htwave-config.cmake ${PROJECT_BINARY_DIR}/htwave-config-version.cmake DESTINATION ${package_dir})

set(HTWAVE_INSTALL_PYTHONDIR lib/python3/dist-packages CACHE STRING "Where the Python module goes, under the prefix")
install(DIRECTORY src/python/htwave DESTINATION ${HTWAVE_INSTALL_PYTHONDIR} PATTERN __pycache__ EXCLUDE)
install(DIRECTORY drivers/problems DESTINATION ${CMAKE_INSTALL_DATADIR}/htwave)
install(DIRECTORY jobscripts DESTINATION ${CMAKE_INSTALL_DATADIR}/htwave FILES_MATCHING PATTERN *.slurm)
install(DIRECTORY docs TYPE DOC)
install(FILES README.md TYPE DOC OPTIONAL)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The htwave project")
set(CPACK_PACKAGE_DESCRIPTION "The htwave command, the C++ library with its CMake package, and the Python module.")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION science)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
set(CPACK_DEBIAN_PACKAGE_DEPENDS
    "openmpi-bin, libopenmpi-dev, python3 (>= 3.9), python3-numpy, python3-h5py, python3-matplotlib")
include(CPack)
