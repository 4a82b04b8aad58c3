// Compiled once for each instruction set, with GSLOPE_KERNEL_SET naming it. The loops are
// mostly left to the compiler to vectorise, and call no inline function that the linker shares.
#include <math.h>  // NOLINT(modernize-deprecated-headers): the C function, not an inline overload

#include <cstring>
#include <type_traits>

#include "gslope/algebra/kernels.hpp"
#include "gslope/algebra/lasso_loops.hpp"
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

/// What one register holds, and the operations on it that the loops need.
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
  static Type load(const std::int16_t* from) {
    const __m128i four = _mm_loadl_epi64(reinterpret_cast<const __m128i*>(from));
    return _mm256_cvtepi32_pd(_mm_cvtepi16_epi32(four));
  }
  static void store(double* to, Type value) { _mm256_storeu_pd(to, value); }
  static Type add_product(Type sum, Type a, Type b) { return _mm256_fmadd_pd(a, b, sum); }
  static std::uint32_t exceeds(Type value, Type bound) {
    return _mm256_movemask_pd(_mm256_cmp_pd(_mm256_andnot_pd(all(-0.0), value), bound, _CMP_GT_OQ));
  }
};

template <>
struct Lanes<float> {
  using Type = __m256;
  static constexpr Size width = 8, held = 8;
  static Type all(float value) { return _mm256_set1_ps(value); }
  static Type load(const float* from) { return _mm256_loadu_ps(from); }
  static Type load(const std::int16_t* from) {
    const __m128i eight = _mm_loadu_si128(reinterpret_cast<const __m128i*>(from));
    return _mm256_cvtepi32_ps(_mm256_cvtepi16_epi32(eight));
  }
  static void store(float* to, Type value) { _mm256_storeu_ps(to, value); }
  static Type add_product(Type sum, Type a, Type b) { return _mm256_fmadd_ps(a, b, sum); }
  static std::uint32_t exceeds(Type value, Type bound) {
    return _mm256_movemask_ps(
        _mm256_cmp_ps(_mm256_andnot_ps(all(-0.0F), value), bound, _CMP_GT_OQ));
  }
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
  std::uint64_t largest = 0;  // as bits, whose order is the same and whose maximum is faster
  for (Size k = 1; k <= lasso.size; ++k) {
    const Size a = next;
    const Scalar drift = ahead;
    next = lasso.order[k];
    ahead = lasso.drift[next];
    const Scalar* column = lasso.gram + a * lasso.stride;
    const double old = lasso.coefficients[a], weight = lasso.weights[a];
    // Which ones are zero is hard to predict, but known early, when a wrong guess costs little.
    if (old == 0.0 && !(fabs(lasso.residual[a] + drift) > weight)) continue;
    const auto offset = static_cast<Scalar>(lasso.residual[a] - copysign(weight, old));
    Scalar change = (offset + drift) * lasso.inverse_diagonal[a];
    double fresh = old + change;
    if (!(fresh * old > 0.0)) {
      const double pull = (lasso.residual[a] + column[a] * old) + drift;
      const double below = pull < weight ? pull : weight;
      fresh = (pull - (below > -weight ? below : -weight)) * lasso.inverse_diagonal[a];
      change = static_cast<Scalar>(fresh - old);
    }
    ahead -= change * column[next];
    lasso.coefficients[a] = fresh;
    const double moved = fabs(column[a] * change * change);
    std::uint64_t bits = 0;
    memcpy(&bits, &moved, sizeof bits);
    largest = bits > largest ? bits : largest;
    for (Size top = 0; top < lasso.stride; top += line / sizeof(Scalar)) {
      subtract_line(lasso.drift + top, change, column + top);
    }
  }
  double moved = 0.0;
  memcpy(&moved, &largest, sizeof moved);
  return moved;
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

// In a search, value(lane, i) and bound(lane, i) give as many entries from i on as that lane holds.
#ifdef __AVX2__
/// Compilers do not find the instruction that turns a comparison into bits.
template <typename Scalar, typename Value, typename Bound>
std::uint32_t exceeding(Size first, Value value, Bound bound) {
  constexpr Lanes<Scalar> lane;
  std::uint32_t bits = 0;
  for (unsigned k = 0; k < word; k += lane.width) {
    bits |= lane.exceeds(value(lane, first + k), bound(lane, first + k)) << k;
  }
  return bits;
}
#else
template <typename Integer>
struct Bits {
  constexpr Bits() {
    for (unsigned k = 0; k < word; ++k) at[k] = Integer{1} << k;
  }
  Integer at[word]{};
};

template <typename Scalar, typename Value, typename Bound>
std::uint32_t exceeding(Size first, Value value, Bound bound) {
  using Integer = std::conditional_t<sizeof(Scalar) == 4, std::uint32_t, std::uint64_t>;
  static constexpr Bits<Integer> bit;
  constexpr Single<Scalar> one;
  Integer bits = 0;
#pragma GCC unroll 1  // clang does not vectorise this once it is unrolled
  for (Size k = 0; k < word; ++k) {
    const bool exceeds = magnitude(value(one, first + k)) > bound(one, first + k);
    bits |= bit.at[k] & (exceeds ? ~Integer{0} : 0);
  }
  return static_cast<std::uint32_t>(bits);
}
#endif

/// Lists each i whose value exceeds its bound in magnitude. It tests a word of them at once, since
/// a loop that stores as it goes cannot be vectorised.
template <typename Scalar, typename Value, typename Bound>
Size find(Size size, std::int32_t* found, Value value, Bound bound) {
  constexpr Single<Scalar> one;
  Size count = 0;
  for (Size i = 0; size < word && i < size; ++i) {
    found[count] = static_cast<std::int32_t>(i);
    count += magnitude(value(one, i)) > bound(one, i) ? 1 : 0;
  }
  for (Size i = 0; size >= word && i < size; i += word) {
    const Size first = i + word <= size ? i : size - word;  // the last word overlaps
    std::uint32_t bits = exceeding<Scalar>(first, value, bound) >> static_cast<unsigned>(i - first);
    for (; bits != 0; bits &= bits - 1) {
      found[count++] = static_cast<std::int32_t>(i + lowest_bit(bits));
    }
  }
  return count;
}

/// One bound for all. It is rounded down, so that the same values exceed it.
template <typename Scalar>
auto common_bound(double bound) {
  auto own = static_cast<Scalar>(bound);
  if (own > bound) own = nextafterf(static_cast<float>(own), -HUGE_VALF);
  return [own](auto lane, Size) { return lane.all(own); };
}

template <typename Scalar>
Size find_above(const Scalar* values, double bound, Size size, std::int32_t* found) {
  const auto value = [=](auto lane, Size i) { return lane.load(values + i); };
  return find<Scalar>(size, found, value, common_bound<Scalar>(bound));
}

template <typename Scalar>
Size find_apart(const Scalar* values, const std::int16_t* levels, Scalar step, double bound,
                Size size, std::int32_t* found) {
  const auto gap = [=](auto lane, Size i) {
    return lane.add_product(lane.load(values + i), lane.all(-step), lane.load(levels + i));
  };
  return find<Scalar>(size, found, gap, common_bound<Scalar>(bound));
}

template <typename Scalar>
Size find_outside(const Scalar* a, const double* b, const double* bounds, const double* units,
                  double slack, Size size, std::int32_t* found) {
  const auto gap = [=](auto lane, Size i) {
    return lane.add_product(lane.load(a + i), lane.all(-1.0), lane.load(b + i));
  };
  const auto room = [=](auto lane, Size i) {
    return lane.add_product(lane.load(bounds + i), lane.all(slack), lane.load(units + i));
  };
  return find<double>(size, found, gap, room);
}

double to_levels(const double* values, Size size, std::int16_t* __restrict levels) {
  constexpr Size few = 16;  // maxima side by side, which a compiler may not arrange by itself
  double tops[few] = {}, top = 0.0;
  const auto larger = [](double a, double b) { return a > b ? a : b; };
  Size i = 0;
  for (; i + few <= size; i += few) {
#pragma omp simd
    for (Size k = 0; k < few; ++k) tops[k] = larger(fabs(values[i + k]), tops[k]);
  }
  for (; i < size; ++i) top = larger(fabs(values[i]), top);
  for (const double each : tops) top = larger(each, top);
  const double inverse = INT16_MAX / top;
  for (i = 0; i < size; ++i) levels[i] = static_cast<std::int16_t>(values[i] * inverse);
  return top / INT16_MAX;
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
                                        conjugate_gradients<Scalar>,
                                        find_above<Scalar>,
                                        find_apart<Scalar>,
                                        find_outside<Scalar>,
                                        replace<Scalar>,
                                        to_levels};

}  // namespace

extern const Kernels kernels;
const Kernels kernels{
    stored<double>, stored<float>,    GSLOPE_NAME_OF(GSLOPE_KERNEL_SET), bell, draw_within,
    explained,      inverse_residuals};

}  // namespace gslope::GSLOPE_KERNEL_SET
