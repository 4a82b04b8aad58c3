// Compiled once for each instruction set, with GSLOPE_KERNEL_SET naming it. The loops are
// mostly left to the compiler to vectorise, and call no inline function that the linker shares.
#include <math.h>    // NOLINT(modernize-deprecated-headers): the C function, not an inline overload
#include <string.h>  // NOLINT(modernize-deprecated-headers): likewise

#include "gslope/algebra/kernels.hpp"

#ifdef __AVX2__
#include <immintrin.h>
#endif

#define GSLOPE_QUOTED(name) #name
#define GSLOPE_NAME_OF(name) GSLOPE_QUOTED(name)

namespace gslope::GSLOPE_KERNEL_SET {
namespace {

using Size = std::ptrdiff_t;

#ifdef __AVX2__
__m256d load(const double* four) { return _mm256_loadu_pd(four); }
__m256d load(const float* four) { return _mm256_cvtps_pd(_mm_loadu_ps(four)); }
#endif

template <int Width, typename Scalar>
void add_columns(const Scalar* matrix, Size stride, Size rows, const std::int32_t* columns,
                 const double* factors, double* __restrict out) {
  const Scalar* source[Width];
  double factor[Width];
  for (int k = 0; k < Width; ++k) {
    source[k] = matrix + columns[k] * stride;
    factor[k] = factors[k];
  }
  Size i = 0;
#ifdef __AVX2__
  for (; i + 8 <= rows; i += 8) {
    __m256d low = load(out + i), high = load(out + i + 4);
    for (int k = 0; k < Width; ++k) {
      low = _mm256_fmadd_pd(_mm256_set1_pd(factor[k]), load(source[k] + i), low);
      high = _mm256_fmadd_pd(_mm256_set1_pd(factor[k]), load(source[k] + i + 4), high);
    }
    _mm256_storeu_pd(out + i, low);
    _mm256_storeu_pd(out + i + 4, high);
  }
#endif
  for (; i < rows; ++i) {
    double sum = out[i];
    for (int k = 0; k < Width; ++k) sum += factor[k] * source[k][i];
    out[i] = sum;
  }
}

template <typename Scalar>
void combine(const Scalar* matrix, Size stride, Size rows, const std::int32_t* columns,
             const double* factors, Size count, double* out) {
  for (Size i = 0; i < rows; ++i) out[i] = 0.0;
  Size k = 0;
  for (; k + 8 <= count; k += 8) {
    add_columns<8>(matrix, stride, rows, columns + k, factors + k, out);
  }
  for (; k + 4 <= count; k += 4) {
    add_columns<4>(matrix, stride, rows, columns + k, factors + k, out);
  }
  for (; k + 2 <= count; k += 2) {
    add_columns<2>(matrix, stride, rows, columns + k, factors + k, out);
  }
  if (k < count) add_columns<1>(matrix, stride, rows, columns + k, factors + k, out);
}

double descend(const LassoView& lasso) {
  const Size size = lasso.size;
  double* __restrict residual = lasso.residual;
  double largest = 0.0;
  for (Size k = 0; k < size; ++k) {
    const Size a = lasso.order[k];
    const double* __restrict column = lasso.gram + a * size;
    const double old = lasso.coefficients[a], weight = lasso.weights[a];
    const double pull = residual[a] + column[a] * old;
    const double below = pull < weight ? pull : weight;
    const double fresh = (pull - (below > -weight ? below : -weight)) * lasso.inverse_diagonal[a];
    const double change = fresh - old;
    if (change == 0.0) continue;
    lasso.coefficients[a] = fresh;
    const double moved = column[a] * change * change;
    largest = moved > largest ? moved : largest;
    for (Size c = 0; c < size; ++c) residual[c] -= change * column[c];
  }
  return largest;
}

#ifdef __AVX2__
constexpr Size word = 32;

/// One bit for each of four values whose magnitude exceeds its bound.
unsigned exceeding(__m256d values, __m256d bounds) {
  const __m256d magnitudes = _mm256_andnot_pd(_mm256_set1_pd(-0.0), values);
  return static_cast<unsigned>(_mm256_movemask_pd(_mm256_cmp_pd(magnitudes, bounds, _CMP_GT_OQ)));
}

Size list_bits(unsigned bits, Size first, std::int32_t* found) {
  Size count = 0;
  for (; bits != 0; bits &= bits - 1) {
    found[count++] = static_cast<std::int32_t>(first + _mm_popcnt_u32(~bits & (bits - 1)));
  }
  return count;
}
#endif

template <typename Scalar>
Size find_above(const Scalar* values, double bound, Size size, std::int32_t* found) {
  Size count = 0, i = 0;
#ifdef __AVX2__
  for (; i + word <= size; i += word) {
    unsigned bits = 0;
    for (unsigned k = 0; k < word; k += 4) {
      bits |= exceeding(load(values + i + k), _mm256_set1_pd(bound)) << k;
    }
    count += list_bits(bits, i, found + count);
  }
#endif
  for (; i < size; ++i) {
    found[count] = static_cast<std::int32_t>(i);
    count += fabs(double{values[i]}) > bound ? 1 : 0;
  }
  return count;
}

template <typename Scalar>
Size find_outside(const Scalar* a, const double* b, const double* bounds, const double* units,
                  double slack, Size size, std::int32_t* found) {
  Size count = 0, i = 0;
#ifdef __AVX2__
  for (; i + word <= size; i += word) {
    unsigned bits = 0;
    for (unsigned k = 0; k < word; k += 4) {
      const __m256d gaps = _mm256_sub_pd(load(a + i + k), load(b + i + k));
      const __m256d room =
          _mm256_fmadd_pd(_mm256_set1_pd(slack), load(units + i + k), load(bounds + i + k));
      bits |= exceeding(gaps, room) << k;
    }
    count += list_bits(bits, i, found + count);
  }
#endif
  for (; i < size; ++i) {
    found[count] = static_cast<std::int32_t>(i);
    count += fabs(a[i] - b[i]) > bounds[i] + slack * units[i] ? 1 : 0;
  }
  return count;
}

template <typename Scalar>
double replace(Scalar* __restrict column, const double* fresh, const double* inverse_units,
               double negligible, Size size) {
  double total = 0.0;
#pragma omp simd reduction(+ : total)
  for (Size i = 0; i < size; ++i) {
    const double value = fabs(fresh[i]) * inverse_units[i] < negligible ? 0.0 : fresh[i];
    const double change = (value - column[i]) * inverse_units[i];
    total += change * change;
    column[i] = static_cast<Scalar>(value);
  }
  return total;
}

void bell(const float* x, float centre, const float* inverse_variance, const float* height,
          Size size, float* __restrict out) {
  for (Size i = 0; i < size; ++i) {
    // As a power of two: a whole part for the exponent's bits, and a series for the rest.
    const float power = -0.72134752F * (centre - x[i]) * (centre - x[i]) * inverse_variance[i];
    const float raised = (power > -58.0F ? power : -58.0F) + 127.5F;
    const auto whole = static_cast<std::int32_t>(raised);
    const float rest = 0.69314718F * (raised - static_cast<float>(whole) - 0.5F);
    const std::int32_t bits = whole * 0x800000;
    float scale = 0.0F;
    memcpy(&scale, &bits, sizeof scale);
    const float series = 1.0F / 6 + rest * (1.0F / 24 + rest * (1.0F / 120));
    out[i] = height[i] * scale * (1.0F + rest * (1.0F + rest * (0.5F + rest * series)));
  }
}

template <typename Scalar>
constexpr StorageKernels<Scalar> stored{combine<Scalar>, find_above<Scalar>, find_outside<Scalar>,
                                        replace<Scalar>};

}  // namespace

extern const Kernels kernels;
const Kernels kernels{stored<double>, stored<float>, GSLOPE_NAME_OF(GSLOPE_KERNEL_SET), descend,
                      bell};

}  // namespace gslope::GSLOPE_KERNEL_SET
