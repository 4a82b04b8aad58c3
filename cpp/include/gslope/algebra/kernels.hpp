#pragma once

// This header is compiled with AVX2 enabled too, so it must pull in no inline function: the
// linker could pick that copy for processors without AVX2.
#include <cstddef>
#include <cstdint>

namespace gslope {

/// A lasso on a few variables: minimise b'Gb / 2 - s'b + sum_a weight_a |b_a|.
template <typename Scalar>
struct LassoView {
  std::ptrdiff_t size;
  std::ptrdiff_t stride;      // of G, and the length of the drift: whole cache lines
  const std::int32_t* order;  // in which to visit the variables, and then any one of them
  const Scalar* gram;
  const Scalar* inverse_diagonal;
  const double* weights;
  double* coefficients;
  const double* residual;
  Scalar* drift;  // s - G b is the residual plus this
};

/// The vectors that conjugate gradients work with, each as long as a lasso's drift.
inline constexpr std::ptrdiff_t scratch_columns = 9;

/// The bytes of a column whose sums a combination keeps in registers.
inline constexpr std::ptrdiff_t strip_bytes = 256;

/// The columns of a basis whose products are summed at once.
inline constexpr std::ptrdiff_t basis_block = 4;

/// out = sum_k factors[k] * (column columns[k] of a matrix), with sums of the factors' type.
template <typename Stored, typename Sum = Stored>
using Combination = void (*)(const Stored* matrix, std::ptrdiff_t stride, std::ptrdiff_t rows,
                             const std::int32_t* columns, const Sum* factors, std::ptrdiff_t count,
                             Sum* out);

/// Loops over a matrix of floats or doubles.
template <typename Scalar>
struct StorageKernels {
  Combination<Scalar> combine;
  /// Adds to what `out` holds.
  Combination<Scalar> add_combination;
  Combination<Scalar, double> combine_in_double;

  /// out_i = values[places[i]].
  void (*pick)(const Scalar* values, const std::int32_t* places, std::ptrdiff_t count, Scalar* out);

  /// Asks for values that are about to be read in no order.
  void (*prefetch)(const Scalar* values, std::ptrdiff_t count);

  /// Writes the transpose of a matrix of `rows` x `cols`.
  void (*transpose)(const Scalar* matrix, std::ptrdiff_t stride, std::ptrdiff_t rows,
                    std::ptrdiff_t cols, Scalar* out, std::ptrdiff_t out_stride);

  /// Copies what is above the diagonal of a square matrix to below it, in the columns from `begin`
  /// to before `end`.
  void (*mirror)(Scalar* matrix, std::ptrdiff_t stride, std::ptrdiff_t size, std::ptrdiff_t begin,
                 std::ptrdiff_t end);

  /// One pass of coordinate descent. Returns the largest G_aa * change_a^2.
  double (*descend)(const LassoView<Scalar>& lasso);

  /// Solves a lasso that is not empty to about `tolerance`, and writes its drift. If that takes
  /// more than a few steps, it is false and leaves the coefficients as they were.
  bool (*conjugate_gradients)(const LassoView<Scalar>& lasso, double tolerance, Scalar* scratch);

  /// Lists each i with |values_i| > bound. Returns how many.
  std::ptrdiff_t (*find_above)(const Scalar* values, double bound, std::ptrdiff_t size,
                               std::int32_t* found);

  /// Lists each i with |values_i - step * levels_i| > bound. Returns how many.
  std::ptrdiff_t (*find_apart)(const Scalar* values, const std::int16_t* levels, Scalar step,
                               double bound, std::ptrdiff_t size, std::int32_t* found);

  /// Lists each i with |a_i - b_i| > bounds_i + slack * units_i. Returns how many.
  std::ptrdiff_t (*find_outside)(const Scalar* a, const double* b, const double* bounds,
                                 const double* units, double slack, std::ptrdiff_t size,
                                 std::int32_t* found);

  /// Copies `fresh` over `column` and returns sum_i (change_i * inverse_units_i)^2. Entries with
  /// |fresh_i| * inverse_units_i < negligible become zero in both.
  double (*replace)(Scalar* column, Scalar* fresh, const Scalar* inverse_units, Scalar negligible,
                    std::ptrdiff_t size);

  /// Writes values, not all zero, as whole numbers of a step, rounded towards zero. Returns the
  /// step.
  double (*to_levels)(const double* values, std::ptrdiff_t size, std::int16_t* levels);
};

/// The inner loops, in one version for each instruction set. Those it inherits are for doubles.
struct Kernels : StorageKernels<double> {
  StorageKernels<float> single;
  const char* name;

  /// out = height * exp(-(centre - x)^2 * inverse_variance / 2), to five digits. The exponent stops
  /// at -40, clear of subnormal numbers.
  void (*bell)(const float* x, float centre, const float* inverse_variance, const float* height,
               std::ptrdiff_t size, float* out);

  /// The quantiles at `shares` of normal laws that are cut to [low, high], to four digits. Bounds
  /// may be infinite, or equal.
  void (*draw_within)(const float* mean, const float* deviation, const float* low,
                      const float* high, const float* shares, std::ptrdiff_t size, float* out);

  /// The weighted squared norm of each row of (`columns` of a matrix) times an upper triangular
  /// basis. The rows fill whole lines. Zeros pad the basis to whole blocks, which all have weights.
  void (*explained)(const float* matrix, std::ptrdiff_t stride, std::ptrdiff_t rows,
                    const std::int32_t* columns, const float* basis, std::ptrdiff_t basis_stride,
                    const float* weights, std::ptrdiff_t count, float* out);

  /// The inverse root of what each variable leaves of another's `variance`, but of at least the
  /// share `least`, to seven digits.
  void (*inverse_residuals)(double variance, const double* covariances, const double* variances,
                            double least, std::ptrdiff_t size, double* out);
};

const Kernels& portable_kernels();

/// Null if the build or the processor lacks AVX2 and FMA.
const Kernels* avx2_kernels();

/// The fastest available, or the portable ones if the variable GSLOPE_KERNELS is "portable".
const Kernels& best_kernels();

}  // namespace gslope
