cmake_minimum_required(VERSION 3.18...4.0)
project(iqp_fast LANGUAGES CXX)

option(IQP_PYTHON "Build the Python extension" ON)
option(IQP_TESTS "Build the core's unit tests, which need doctest and a LAPACK" OFF)
option(IQP_UNITY "Compile the core as two units, so that Eigen is seldom instantiated again" ON)
option(IQP_WERROR "Treat compiler warnings as errors" OFF)
option(IQP_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

if(IQP_PYTHON)
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(pybind11 CONFIG REQUIRED)
else()
  find_package(Python COMPONENTS Interpreter)
endif()

# The headers come from the cmeel-eigen build requirement, unless IQP_EIGEN_DIR is set.
find_path(IQP_EIGEN_DIR Eigen/Core
  HINTS ${Python_SITELIB}
  PATH_SUFFIXES cmeel.prefix/include/eigen3 eigen3
  DOC "Folder that holds Eigen/Core"
  REQUIRED)

file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS cpp/iqp/*.cpp)
list(LENGTH core_sources source_count)
math(EXPR half_of_sources "(${source_count} + 1) / 2")
add_library(iqp_core STATIC ${core_sources})
set_target_properties(iqp_core PROPERTIES
  POSITION_INDEPENDENT_CODE ON
  CXX_VISIBILITY_PRESET hidden
  UNITY_BUILD ${IQP_UNITY}
  UNITY_BUILD_BATCH_SIZE ${half_of_sources})
if(NOT IQP_UNITY)
  # Parsing Eigen would otherwise take much of each file's time.
  target_precompile_headers(iqp_core PRIVATE cpp/iqp/linalg/types.hpp)
endif()
find_package(Threads REQUIRED)
target_link_libraries(iqp_core PUBLIC Threads::Threads)
target_compile_features(iqp_core PUBLIC cxx_std_17)
target_include_directories(iqp_core PUBLIC cpp)
target_include_directories(iqp_core SYSTEM PUBLIC ${IQP_EIGEN_DIR})
# Vectors start on a cache line, so that no load of eight lanes is split. Eigen's stableNorm then
# asserts an alignment that it lacks, so the core uses blueNorm.
target_compile_definitions(iqp_core PUBLIC
  EIGEN_MPL2_ONLY EIGEN_MAX_ALIGN_BYTES=64 EIGEN_MAX_STATIC_ALIGN_BYTES=16)

if(NOT MSVC)
  # -fopenmp-simd lets marked loops vectorise; it starts no threads and links nothing. With that,
  # -O3 only lengthens the build.
  target_compile_options(iqp_core PUBLIC -Wall -Wextra -Wshadow -fopenmp-simd -fno-math-errno)
  # Traps would keep GCC from vectorising a choice between two quotients.
  target_compile_options(iqp_core PRIVATE $<$<CONFIG:Release>:-O2> -fno-trapping-math)
  if(IQP_WERROR)
    target_compile_options(iqp_core PUBLIC -Werror)
  endif()
  if(IQP_SANITIZE)
    set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_compile_options(iqp_core PUBLIC ${sanitizers} -O1 -g1 -UNDEBUG -fno-omit-frame-pointer)
    target_link_options(iqp_core PUBLIC ${sanitizers})
  endif()
else()
  target_compile_options(iqp_core PUBLIC /utf-8 /bigobj)
endif()

if(IQP_PYTHON)
  file(GLOB binding_sources CONFIGURE_DEPENDS cpp/python/*.cpp)
  pybind11_add_module(_core NO_EXTRAS ${binding_sources})
  set_target_properties(_core PROPERTIES UNITY_BUILD ${IQP_UNITY} UNITY_BUILD_BATCH_SIZE 0)
  target_link_libraries(_core PRIVATE iqp_core)
  if(NOT MSVC)
    # The bindings hold no loops worth the optimiser's time.
    target_compile_options(_core PRIVATE $<$<CONFIG:Release>:-O1>)
  endif()
  install(TARGETS _core DESTINATION iqp_fast)
endif()

if(IQP_TESTS)
  enable_testing()
  add_subdirectory(cpp/tests)
endif()
