// Compiled once for each instruction set, with GSLOPE_KERNEL_SET naming it. The loops are
// mostly left to the compiler to vectorise, and call no inline function that the linker shares.
#include <math.h>  // NOLINT(modernize-deprecated-headers): the C function, not an inline overload

#include <type_traits>

#include "gslope/algebra/kernels.hpp"
#include "gslope/algebra/normal_loops.hpp"
#include "gslope/algebra/residual_loops.hpp"

#ifdef __AVX2__
#include <immintrin.h>
#endif

#define GSLOPE_QUOTED(name) #name
#define GSLOPE_NAME_OF(name) GSLOPE_QUOTED(name)

namespace gslope::GSLOPE_KERNEL_SET {
namespace {

using Size = std::ptrdiff_t;

constexpr Size line = 64;  // bytes, of the cache

/// What one register holds, and the operations on it that a combination needs.
template <typename Sum>
struct Single {
  using Type = Sum;
  static constexpr Size width = 1, held = line / sizeof(Sum);
  static Type all(Sum value) { return value; }
  template <typename Stored>
  static Type load(const Stored* from) {
    return *from;
  }
  static void store(Sum* to, Type value) { *to = value; }
  static Type add_product(Type sum, Type a, Type b) { return sum + a * b; }
};

template <typename Sum>
struct Lanes : Single<Sum> {};

#ifdef __AVX2__
template <>
struct Lanes<double> {
  using Type = __m256d;
  static constexpr Size width = 4, held = 8;
  static Type all(double value) { return _mm256_set1_pd(value); }
  static Type load(const double* from) { return _mm256_loadu_pd(from); }
  static Type load(const float* from) { return _mm256_cvtps_pd(_mm_loadu_ps(from)); }
  static void store(double* to, Type value) { _mm256_storeu_pd(to, value); }
  static Type add_product(Type sum, Type a, Type b) { return _mm256_fmadd_pd(a, b, sum); }
};

template <>
struct Lanes<float> {
  using Type = __m256;
  static constexpr Size width = 8, held = 8;
  static Type all(float value) { return _mm256_set1_ps(value); }
  static Type load(const float* from) { return _mm256_loadu_ps(from); }
  static void store(float* to, Type value) { _mm256_storeu_ps(to, value); }
  static Type add_product(Type sum, Type a, Type b) { return _mm256_fmadd_ps(a, b, sum); }
};
#endif

/// Keeps the sums of `Held` registers of rows at a time, and of fewer for the rows left over.
template <typename Lane, Size Held, typename Stored, typename Sum>
void combine_rows(const Stored* matrix, Size stride, Size rows, const std::int32_t* columns,
                  const Sum* factors, Size count, bool adds, Sum* __restrict out) {
  constexpr Size width = Lane::width;
  for (; rows >= Held * width; rows -= Held * width, matrix += Held * width, out += Held * width) {
    typename Lane::Type sums[Held];
    for (Size i = 0; i < Held; ++i) sums[i] = adds ? Lane::load(out + i * width) : Lane::all(0);
    for (Size k = 0; k < count; ++k) {
      const Stored* source = matrix + columns[k] * stride;
#ifdef __GNUC__
      // Or GCC folds the address into each load, which then takes Intel's cores two steps.
      __asm__("" : "+r"(source));
#endif
      const auto factor = Lane::all(factors[k]);
      for (Size i = 0; i < Held; ++i) {
        sums[i] = Lane::add_product(sums[i], factor, Lane::load(source + i * width));
      }
    }
    for (Size i = 0; i < Held; ++i) Lane::store(out + i * width, sums[i]);
  }
  if (rows == 0) return;
  if constexpr (Held > 1) {
    combine_rows<Lane, Held / 2>(matrix, stride, rows, columns, factors, count, adds, out);
  } else if constexpr (width > 1) {
    combine_rows<Single<Sum>, width / 2>(matrix, stride, rows, columns, factors, count, adds, out);
  }
}

template <bool Adds, typename Stored, typename Sum>
void combine(const Stored* matrix, Size stride, Size rows, const std::int32_t* columns,
             const Sum* factors, Size count, Sum* out) {
  // The processor fetches ahead in only so many long columns at once.
  constexpr Size long_column = 256, most_streams = 12;
  const Size group = rows < long_column ? count : most_streams;
  Size k = 0;
  do {
    const Size some = count - k < group ? count - k : group;
    combine_rows<Lanes<Sum>, Lanes<Sum>::held>(matrix, stride, rows, columns + k, factors + k, some,
                                               Adds || k > 0, out);
    k += some;
  } while (k < count);
}

template <typename Scalar>
void prefetch([[maybe_unused]] const Scalar* values, [[maybe_unused]] Size count) {
#ifdef __GNUC__
  for (Size i = 0; i < count; i += line / sizeof(Scalar)) __builtin_prefetch(values + i, 0, 2);
#endif
}

template <typename Scalar>
void pick(const Scalar* values, const std::int32_t* places, Size count, Scalar* __restrict out) {
#pragma GCC unroll 4
  for (Size i = 0; i < count; ++i) out[i] = values[places[i]];
}

constexpr Size far = 1024;  // the stride of a matrix that is too large to be in a near cache
constexpr Size block = 8;   // the side of a square that is transposed at once

template <typename Scalar>
void transpose_block(const Scalar* matrix, Size stride, Scalar* __restrict out, Size out_stride) {
  for (Size row = 0; row < block; ++row) {
    for (Size col = 0; col < block; ++col) out[row * out_stride + col] = matrix[col * stride + row];
  }
}

#ifdef __AVX2__
void transpose_block(const float* matrix, Size stride, float* out, Size out_stride) {
  for (Size top = 0; top < block; top += 4) {
    __m256 in[4];
    for (Size k = 0; k < 4; ++k) {
      in[k] = _mm256_set_m128(_mm_loadu_ps(matrix + (k + 4) * stride + top),
                              _mm_loadu_ps(matrix + k * stride + top));
    }
    const __m256 a = _mm256_unpacklo_ps(in[0], in[1]), b = _mm256_unpacklo_ps(in[2], in[3]);
    const __m256 c = _mm256_unpackhi_ps(in[0], in[1]), d = _mm256_unpackhi_ps(in[2], in[3]);
    _mm256_storeu_ps(out + top * out_stride, _mm256_shuffle_ps(a, b, 0x44));
    _mm256_storeu_ps(out + (top + 1) * out_stride, _mm256_shuffle_ps(a, b, 0xee));
    _mm256_storeu_ps(out + (top + 2) * out_stride, _mm256_shuffle_ps(c, d, 0x44));
    _mm256_storeu_ps(out + (top + 3) * out_stride, _mm256_shuffle_ps(c, d, 0xee));
  }
}
#endif

template <typename Scalar>
void transpose(const Scalar* matrix, Size stride, Size rows, Size cols, Scalar* out,
               Size out_stride) {
  const Size whole_rows = rows - rows % block, whole_cols = cols - cols % block;
  for (Size row = 0; row < whole_rows; row += block) {
    for (Size later = row + block; out_stride > far && later < row + 2 * block && later < rows;
         ++later) {
      prefetch(out + later * out_stride, cols);
    }
    // AMD's cores do not fetch ahead by themselves in so many columns at once.
    constexpr Size per_line = line / sizeof(Scalar), ahead = 4 * per_line;
    if (stride > far && row % per_line == 0 && row + ahead < rows) {
      for (Size col = 0; col < cols; ++col) prefetch(matrix + col * stride + row + ahead, 1);
    }
    for (Size col = 0; col < whole_cols; col += block) {
      transpose_block(matrix + col * stride + row, stride, out + row * out_stride + col,
                      out_stride);
    }
  }
  for (Size col = whole_rows < rows ? 0 : whole_cols; col < cols; ++col) {
    for (Size row = col < whole_cols ? whole_rows : 0; row < rows; ++row) {
      out[row * out_stride + col] = matrix[col * stride + row];
    }
  }
}

template <typename Scalar>
void mirror(Scalar* matrix, Size stride, Size size, Size begin, Size end) {
  constexpr Size band = 64;  // rows, whose lines stay in cache while the columns pass
  for (Size top = end; top < size; top += band) {
    for (Size col = top; stride > far && col < top + band && col < size; ++col) {
      prefetch(matrix + col * stride + begin, end - begin);
    }
    transpose(matrix + top * stride + begin, stride, end - begin,
              size - top < band ? size - top : band, matrix + begin * stride + top, stride);
  }
  for (Size left = begin; left < end; left += block) {
    const Size right = end - left < block ? end : left + block;
    for (Size col = left; col < right; ++col) {
      for (Size row = col + 1; row < right; ++row)
        matrix[col * stride + row] = matrix[row * stride + col];
    }
    if (right == end) break;
    transpose(matrix + right * stride + left, stride, block, end - right,
              matrix + left * stride + right, stride);
  }
}

template <typename Scalar>
void subtract_line(Scalar* __restrict sums, Scalar factor, const Scalar* __restrict values) {
  constexpr Size per_line = line / sizeof(Scalar);
  // With every load before the first store, no compiler has to prove that they do not overlap.
  Scalar fresh[per_line];
  for (Size i = 0; i < per_line; ++i) fresh[i] = sums[i] - factor * values[i];
  for (Size i = 0; i < per_line; ++i) sums[i] = fresh[i];
}

// Each step waits for the last. So the next variable's drift is updated apart from the others',
// without a trip through memory, and the usual case, that the sign stays, takes a short cut.
template <typename Scalar>
double descend(const LassoView<Scalar>& given) {
  const LassoView<Scalar> lasso = given;  // or each store might have changed it
  if (lasso.size == 0) return 0.0;
  Size next = lasso.order[0];
  Scalar ahead = lasso.drift[next];
  double largest = 0.0;
  for (Size k = 1; k <= lasso.size; ++k) {
    const Size a = next;
    const Scalar drift = ahead;
    next = lasso.order[k];
    ahead = lasso.drift[next];
    const Scalar* column = lasso.gram + a * lasso.stride;
    const double old = lasso.coefficients[a], weight = lasso.weights[a];
    const auto offset = static_cast<Scalar>(lasso.residual[a] - copysign(weight, old));
    Scalar change = (offset + drift) * lasso.inverse_diagonal[a];
    double fresh = old + change;
    if (!(fresh * old > 0.0)) {
      const double pull = (lasso.residual[a] + column[a] * old) + drift;
      const double below = pull < weight ? pull : weight;
      fresh = (pull - (below > -weight ? below : -weight)) * lasso.inverse_diagonal[a];
      if (fresh == old) continue;
      change = static_cast<Scalar>(fresh - old);
    }
    ahead -= change * column[next];
    lasso.coefficients[a] = fresh;
    const double moved = column[a] * change * change;
    largest = moved > largest ? moved : largest;
    for (Size top = 0; top < lasso.stride; top += line / sizeof(Scalar)) {
      subtract_line(lasso.drift + top, change, column + top);
    }
  }
  return largest;
}

float magnitude(float value) { return fabsf(value); }
double magnitude(double value) { return fabs(value); }

Size lowest_bit(std::uint32_t bits) {
#ifdef __GNUC__
  return __builtin_ctz(bits);
#else
  Size place = 0;
  while ((bits >> place & 1U) == 0) ++place;
  return place;
#endif
}

constexpr Size word = 32;

#ifdef __AVX2__
unsigned greater(__m256 a, __m256 b) { return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_GT_OQ)); }
unsigned greater(__m256d a, __m256d b) {
  return _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_GT_OQ));
}

/// Compilers do not find the instruction that turns a comparison into bits.
template <typename Value, typename Bound>
std::uint32_t exceeding(Size first, Value value, Bound bound) {
  using Scalar = decltype(value(0));
  using Lane = Lanes<Scalar>;
  constexpr Size few = 8;  // which stay in registers
  std::uint32_t bits = 0;
#pragma GCC unroll 4
  for (Size top = 0; top < word; top += few) {
    Scalar sizes[few], bounds[few];
#pragma omp simd
    for (Size k = 0; k < few; ++k) {
      sizes[k] = magnitude(value(first + top + k));
      bounds[k] = bound(first + top + k);
    }
    for (Size k = 0; k < few; k += Lane::width) {
      bits |= greater(Lane::load(sizes + k), Lane::load(bounds + k)) << (top + k);
    }
  }
  return bits;
}
#else
template <typename Integer>
struct Bits {
  constexpr Bits() {
    for (Size k = 0; k < word; ++k) at[k] = Integer{1} << k;
  }
  Integer at[word]{};
};

template <typename Value, typename Bound>
std::uint32_t exceeding(Size first, Value value, Bound bound) {
  using Integer = std::conditional_t<sizeof(value(0)) == 4, std::uint32_t, std::uint64_t>;
  static constexpr Bits<Integer> bit;
  Integer bits = 0;
#pragma GCC unroll 1  // clang does not vectorise this once it is unrolled
  for (Size k = 0; k < word; ++k) {
    bits |= bit.at[k] & (magnitude(value(first + k)) > bound(first + k) ? ~Integer{0} : 0);
  }
  return static_cast<std::uint32_t>(bits);
}
#endif

/// Lists each i with |value(i)| > bound(i). It tests a word of them at once, since a loop that
/// stores as it goes cannot be vectorised.
template <typename Value, typename Bound>
Size find(Size size, std::int32_t* found, Value value, Bound bound) {
  Size count = 0;
  for (Size i = 0; size < word && i < size; ++i) {
    found[count] = static_cast<std::int32_t>(i);
    count += magnitude(value(i)) > bound(i) ? 1 : 0;
  }
  for (Size i = 0; size >= word && i < size; i += word) {
    const Size first = i + word <= size ? i : size - word;  // the last word overlaps
    std::uint32_t bits = exceeding(first, value, bound) >> (i - first);
    for (; bits != 0; bits &= bits - 1) {
      found[count++] = static_cast<std::int32_t>(i + lowest_bit(bits));
    }
  }
  return count;
}

/// The largest that is not above the bound, so that the same values exceed both.
template <typename Scalar>
Scalar rounded_down(double bound) {
  const auto nearest = static_cast<Scalar>(bound);
  return nearest > bound ? nextafterf(static_cast<float>(nearest), -HUGE_VALF) : nearest;
}

template <typename Scalar>
Size find_above(const Scalar* values, double bound, Size size, std::int32_t* found) {
  const auto own = rounded_down<Scalar>(bound);
  return find(size, found, [=](Size i) { return values[i]; }, [=](Size) { return own; });
}

template <typename Scalar>
Size find_outside(const Scalar* a, const double* b, const double* bounds, const double* units,
                  double slack, Size size, std::int32_t* found) {
  return find(
      size, found, [=](Size i) { return a[i] - b[i]; },
      [=](Size i) { return bounds[i] + slack * units[i]; });
}

template <typename Scalar>
double replace(Scalar* __restrict column, Scalar* __restrict fresh, const Scalar* inverse_units,
               Scalar negligible, Size size) {
  Scalar total = 0;
#pragma omp simd reduction(+ : total)
  for (Size i = 0; i < size; ++i) {
    const Scalar scaled = fresh[i] * inverse_units[i];
    const Scalar value = (scaled < 0 ? -scaled : scaled) < negligible ? Scalar{0} : fresh[i];
    const Scalar change = (value - column[i]) * inverse_units[i];
    total += change * change;
    column[i] = fresh[i] = value;
  }
  return total;
}

template <typename Scalar>
constexpr StorageKernels<Scalar> stored{combine<false, Scalar, Scalar>,
                                        combine<true, Scalar, Scalar>,
                                        combine<false, Scalar, double>,
                                        pick<Scalar>,
                                        prefetch<Scalar>,
                                        transpose<Scalar>,
                                        mirror<Scalar>,
                                        descend<Scalar>,
                                        find_above<Scalar>,
                                        find_outside<Scalar>,
                                        replace<Scalar>};

}  // namespace

extern const Kernels kernels;
const Kernels kernels{
    stored<double>, stored<float>,    GSLOPE_NAME_OF(GSLOPE_KERNEL_SET), bell, draw_within,
    unexplained,    inverse_residuals};

}  // namespace gslope::GSLOPE_KERNEL_SET
