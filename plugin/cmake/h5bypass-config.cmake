# Gives the target h5bypass::h5bypass, which brings HDF5 with it, and h5bypass_PLUGIN_DIR for HDF5_PLUGIN_PATH.

if(CMAKE_VERSION VERSION_LESS 3.19)
  set(h5bypass_FOUND FALSE)
  set(h5bypass_NOT_FOUND_MESSAGE "h5bypass needs CMake 3.19 or later")
  return()
endif()

# The library links to no HDF5, so the one that the project has chosen is the right one.
if(NOT TARGET HDF5::HDF5)
  # FindHDF5 compiles C, even for a C++ project.
  if(NOT CMAKE_C_COMPILER_LOADED)
    enable_language(C)
  endif()
  include(CMakeFindDependencyMacro)
  find_dependency(HDF5 1.14 COMPONENTS C)
endif()

get_filename_component(_h5bypass_prefix "${CMAKE_CURRENT_LIST_DIR}" REALPATH)
get_filename_component(_h5bypass_prefix "${_h5bypass_prefix}/../../.." ABSOLUTE)
set(h5bypass_PLUGIN_DIR "${_h5bypass_prefix}/lib/h5bypass/plugin")

if(NOT TARGET h5bypass::h5bypass)
  add_library(h5bypass::h5bypass SHARED IMPORTED)
  # The link option outlasts `cmake --install`, which removes the run path that CMake adds itself.
  set_target_properties(h5bypass::h5bypass PROPERTIES
    IMPORTED_LOCATION "${_h5bypass_prefix}/lib/libh5bypass_vol.so"
    IMPORTED_SONAME libh5bypass_vol.so
    INTERFACE_INCLUDE_DIRECTORIES "${_h5bypass_prefix}/include"
    INTERFACE_LINK_LIBRARIES HDF5::HDF5
    INTERFACE_LINK_OPTIONS "LINKER:-rpath,${_h5bypass_prefix}/lib")
endif()
unset(_h5bypass_prefix)
