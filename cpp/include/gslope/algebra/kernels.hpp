#pragma once

// This header is compiled with AVX2 enabled too, so it must pull in no inline function: the
// linker could pick that copy for processors without AVX2.
#include <cstddef>
#include <cstdint>

namespace gslope {

/// A lasso on a few variables: minimise b'Gb / 2 - s'b + sum_a weight_a |b_a|.
struct LassoView {
  std::ptrdiff_t size;
  const std::int32_t* order;  // in which to visit the variables
  const double* gram;         // size x size
  const double* inverse_diagonal;
  const double* weights;
  double* coefficients;
  double* residual;  // s - G b
};

/// Loops over a matrix of floats or doubles. Their arithmetic is in double precision.
template <typename Scalar>
struct StorageKernels {
  /// out = sum_k factors[k] * (column columns[k] of a matrix).
  void (*combine)(const Scalar* matrix, std::ptrdiff_t stride, std::ptrdiff_t rows,
                  const std::int32_t* columns, const double* factors, std::ptrdiff_t count,
                  double* out);

  /// Lists each i with |values_i| > bound. Returns how many.
  std::ptrdiff_t (*find_above)(const Scalar* values, double bound, std::ptrdiff_t size,
                               std::int32_t* found);

  /// Lists each i with |a_i - b_i| > bounds_i + slack * units_i. Returns how many.
  std::ptrdiff_t (*find_outside)(const Scalar* a, const double* b, const double* bounds,
                                 const double* units, double slack, std::ptrdiff_t size,
                                 std::int32_t* found);

  /// Copies `fresh` over `column` and returns sum_i (change_i * inverse_units_i)^2. Entries with
  /// |fresh_i| * inverse_units_i < negligible become zero.
  double (*replace)(Scalar* column, const double* fresh, const double* inverse_units,
                    double negligible, std::ptrdiff_t size);
};

/// The inner loops, in one version for each instruction set. Those it inherits are for doubles.
struct Kernels : StorageKernels<double> {
  StorageKernels<float> single;
  const char* name;

  /// One pass of coordinate descent. Returns the largest G_aa * change_a^2.
  double (*descend)(const LassoView& lasso);

  /// out = height * exp(-(centre - x)^2 * inverse_variance / 2), to five digits. The exponent stops
  /// at -40, clear of subnormal numbers.
  void (*bell)(const float* x, float centre, const float* inverse_variance, const float* height,
               std::ptrdiff_t size, float* out);
};

const Kernels& portable_kernels();

/// Null if the build or the processor lacks AVX2 and FMA.
const Kernels* avx2_kernels();

/// The fastest available, or the portable ones if the variable GSLOPE_KERNELS is "portable".
const Kernels& best_kernels();

}  // namespace gslope
