# Only the static C++ library needs Threads, which a project in Fortran alone cannot look for.
if(CMAKE_CXX_COMPILER_LOADED)
  include(CMakeFindDependencyMacro)
  find_dependency(Threads)
endif()
include("${CMAKE_CURRENT_LIST_DIR}/resolensTargets.cmake")
