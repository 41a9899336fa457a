cmake_minimum_required(VERSION 3.18...4.0)
project(iqp_fast LANGUAGES CXX)

option(IQP_WERROR "Treat compiler warnings as errors" OFF)
option(IQP_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

# The headers come from the cmeel-eigen build requirement, unless IQP_EIGEN_DIR is set.
find_path(IQP_EIGEN_DIR Eigen/Core
  HINTS ${Python_SITELIB}
  PATH_SUFFIXES cmeel.prefix/include/eigen3
  DOC "Folder that holds Eigen/Core"
  REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS cpp/*.cpp)
pybind11_add_module(_core NO_EXTRAS ${sources})
target_compile_features(_core PRIVATE cxx_std_17)
target_include_directories(_core SYSTEM PRIVATE ${IQP_EIGEN_DIR})
target_compile_definitions(_core PRIVATE EIGEN_MPL2_ONLY)

if(NOT MSVC)
  # -fopenmp-simd lets marked sums vectorise; it starts no threads and links nothing.
  target_compile_options(_core PRIVATE -Wall -Wextra -Wshadow -fopenmp-simd -fno-math-errno)
  if(IQP_WERROR)
    target_compile_options(_core PRIVATE -Werror)
  endif()
  if(IQP_SANITIZE)
    set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_compile_options(_core PRIVATE ${sanitizers} -O1 -g1 -UNDEBUG -fno-omit-frame-pointer)
    target_link_options(_core PRIVATE ${sanitizers})
  endif()
endif()

install(TARGETS _core DESTINATION iqp_fast)
