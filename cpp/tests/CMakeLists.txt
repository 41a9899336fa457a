find_package(doctest REQUIRED)
find_library(IQP_LAPACK NAMES lapack openblas REQUIRED DOC "A shared LAPACK with 32-bit integers")

file(GLOB test_sources CONFIGURE_DEPENDS *.cpp)
add_executable(iqp_tests ${test_sources})
set_target_properties(iqp_tests PROPERTIES UNITY_BUILD ${IQP_UNITY} UNITY_BUILD_BATCH_SIZE 0)
set_source_files_properties(main.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_compile_definitions(iqp_tests PRIVATE IQP_LAPACK="${IQP_LAPACK}")
target_compile_options(iqp_tests PRIVATE -O1)
target_link_libraries(iqp_tests PRIVATE iqp_core doctest::doctest ${CMAKE_DL_LIBS})

include(${doctest_DIR}/doctest.cmake)
doctest_discover_tests(iqp_tests)
