cmake_minimum_required(VERSION 3.20...4.0)
project(gslope LANGUAGES CXX)

option(GSLOPE_PYTHON "Build the Python extension" OFF)
option(GSLOPE_TESTS "Build the C++ tests" OFF)
option(GSLOPE_BENCHMARKS "Build the C++ benchmarks (needs Google Benchmark and LAPACK)" OFF)
option(GSLOPE_WERROR "Treat warnings as errors" OFF)
set(GSLOPE_SANITIZE "" CACHE STRING "The sanitizers to use, such as address,undefined or thread")

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Eigen3 3.4 CONFIG REQUIRED PATH_SUFFIXES cmeel.prefix/share/eigen3/cmake)
find_package(Threads REQUIRED)

if(MSVC)
  add_compile_options(/W3 /bigobj /utf-8 /wd4068)
  add_compile_definitions(_CRT_SECURE_NO_WARNINGS NOMINMAX)
  set(avx2_flags /arch:AVX2)
else()
  add_compile_options(-Wall -Wextra -Wpedantic -Wshadow -Wfloat-conversion)
  set(avx2_flags -mavx2 -mfma)
  set(kernel_flags -fopenmp-simd -ffp-contract=fast -fno-trapping-math -fno-math-errno)
endif()
if(GSLOPE_WERROR)
  add_compile_options($<IF:$<BOOL:${MSVC}>,/WX,-Werror>)
endif()
if(GSLOPE_SANITIZE)
  add_compile_options(-fsanitize=${GSLOPE_SANITIZE} -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS)
  add_link_options(-fsanitize=${GSLOPE_SANITIZE})
endif()

add_library(gslope_core STATIC
  cpp/src/algebra/active_lasso.cpp
  cpp/src/algebra/anderson.cpp
  cpp/src/algebra/eigen_routines.cpp
  cpp/src/algebra/eigen_update.cpp
  cpp/src/algebra/kernels.cpp
  cpp/src/algebra/linear_algebra.cpp
  cpp/src/algebra/log_det.cpp
  cpp/src/algebra/residual.cpp
  cpp/src/algebra/sparse_product.cpp
  cpp/src/algebra/team.cpp
  cpp/src/draws/chain.cpp
  cpp/src/draws/chains.cpp
  cpp/src/draws/conditionals.cpp
  cpp/src/draws/group_chain.cpp
  cpp/src/draws/latent_table.cpp
  cpp/src/draws/law_sampler.cpp
  cpp/src/draws/margin.cpp
  cpp/src/draws/shared_laws.cpp
  cpp/src/evidence/evidence.cpp
  cpp/src/evidence/mixture.cpp
  cpp/src/evidence/neighbourhood.cpp
  cpp/src/evidence/pair_list.cpp
  cpp/src/evidence/pair_posteriors.cpp
  cpp/src/evidence/propagation.cpp
  cpp/src/evidence/regression.cpp
  cpp/src/evidence/ridge.cpp
  cpp/src/evidence/survey.cpp
  cpp/src/penalty/leading_magnitudes.cpp
  cpp/src/penalty/penalty.cpp
  cpp/src/penalty/soft_pooling.cpp
  cpp/src/penalty/sorted_l1.cpp
  cpp/src/permutations/grouped_rows.cpp
  cpp/src/permutations/jackknife.cpp
  cpp/src/permutations/neighbour_basis.cpp
  cpp/src/permutations/partials.cpp
  cpp/src/permutations/permute.cpp
  cpp/src/problem/certificate.cpp
  cpp/src/problem/pair_split.cpp
  cpp/src/solvers/admm.cpp
  cpp/src/solvers/coordinate/column_solver.cpp
  cpp/src/solvers/coordinate/coordinate.cpp
  cpp/src/solvers/coordinate/pacer.cpp
  cpp/src/solvers/coordinate/sweep.cpp
  cpp/src/solvers/solve.cpp
  cpp/src/solvers/solve_wide.cpp
  cpp/src/statistics/centrality.cpp
  cpp/src/statistics/column_ranks.cpp
  cpp/src/statistics/missing_values.cpp
  cpp/src/statistics/histogram.cpp
  cpp/src/statistics/moments.cpp
  cpp/src/statistics/ranks.cpp
  cpp/src/statistics/shapes.cpp
  cpp/src/storage/dense_covariance.cpp
  cpp/src/storage/foresight.cpp
  cpp/src/storage/panel_grams.cpp
  cpp/src/storage/panel_update.cpp
  cpp/src/storage/screening.cpp
  cpp/src/storage/shuffled_matrix.cpp
  cpp/src/storage/sparse_covariance.cpp)
target_include_directories(gslope_core PUBLIC cpp/include)
target_link_libraries(gslope_core PUBLIC Eigen3::Eigen Threads::Threads)

function(add_kernel_set name)
  add_library(gslope_${name} OBJECT
    cpp/src/algebra/kernel_loops.cpp
    cpp/src/algebra/lasso_loops.cpp
    cpp/src/algebra/normal_loops.cpp
    cpp/src/algebra/residual_loops.cpp)
  target_include_directories(gslope_${name} PRIVATE cpp/include)
  target_compile_definitions(gslope_${name} PRIVATE GSLOPE_KERNEL_SET=${name})
  target_compile_options(gslope_${name} PRIVATE ${kernel_flags} ${ARGN})
  target_sources(gslope_core PRIVATE $<TARGET_OBJECTS:gslope_${name}>)
endfunction()

add_kernel_set(portable)
# Ask the compiler, not the host, so that cross and universal builds get it right.
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("
  #if !defined(__x86_64__) && !defined(_M_X64)
  #error
  #endif
  int main() {}" GSLOPE_TARGETS_X86_64)
if(GSLOPE_TARGETS_X86_64)
  add_kernel_set(avx2 ${avx2_flags})
  target_compile_definitions(gslope_core PRIVATE GSLOPE_HAS_AVX2)
endif()

if(GSLOPE_PYTHON)
  find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(pybind11 CONFIG REQUIRED)
  pybind11_add_module(_core NO_EXTRAS
    cpp/bindings/conversions.cpp
    cpp/bindings/evidence.cpp
    cpp/bindings/module.cpp
    cpp/bindings/permutations.cpp
    cpp/bindings/released_gil.cpp
    cpp/bindings/scipy_algebra.cpp
    cpp/bindings/solvers.cpp
    cpp/bindings/statistics.cpp)
  target_link_libraries(_core PRIVATE gslope_core)
  install(TARGETS _core DESTINATION gslope)
endif()

if(GSLOPE_BENCHMARKS)
  find_package(benchmark REQUIRED)
  find_package(LAPACK REQUIRED)
  add_executable(gslope_benchmarks benchmarks/cpp/benchmarks.cpp benchmarks/cpp/workload.cpp)
  target_link_libraries(gslope_benchmarks PRIVATE gslope_core benchmark::benchmark_main LAPACK::LAPACK)
endif()

if(GSLOPE_TESTS)
  add_executable(gslope_tests
    tests/cpp/algebra_test.cpp
    tests/cpp/certificate_test.cpp
    tests/cpp/distributions_test.cpp
    tests/cpp/draws_test.cpp
    tests/cpp/evidence_test.cpp
    tests/cpp/main.cpp
    tests/cpp/penalty_test.cpp
    tests/cpp/permutations_test.cpp
    tests/cpp/solvers_test.cpp
    tests/cpp/statistics_test.cpp
    tests/cpp/support.cpp)
  target_link_libraries(gslope_tests PRIVATE gslope_core)
endif()
