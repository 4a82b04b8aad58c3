// The normal law in single precision, without branches or calls, so that its loops vectorise.
// Compiled as kernel_loops.cpp is.
#include "gslope/algebra/normal_loops.hpp"

#include <math.h>    // NOLINT(modernize-deprecated-headers): the C function, not an inline overload
#include <string.h>  // NOLINT(modernize-deprecated-headers): likewise

#include <cstdint>

namespace gslope::GSLOPE_KERNEL_SET {
namespace {

using Size = std::ptrdiff_t;

constexpr float log_two = 0.69314718F;
constexpr std::int32_t exponent_unit = 0x800000;

// Beyond this many deviations the density stops falling, and this is the tail that is left.
constexpr float farthest = 8.9F, least_tail = 2e-19F;

inline float smaller(float a, float b) { return a < b ? a : b; }
inline float larger(float a, float b) { return a > b ? a : b; }

/// height * exp(-distance^2 * inverse_variance / 2).
inline float bell_at(float distance, float inverse_variance, float height) {
  // As a power of two: a whole part for the exponent's bits, and a series for the rest.
  const float power = -0.72134752F * distance * distance * inverse_variance;
  const float raised = larger(power, -58.0F) + 127.5F;
  const auto whole = static_cast<std::int32_t>(raised);
  const float rest = log_two * (raised - static_cast<float>(whole) - 0.5F);
  const std::int32_t bits = whole * exponent_unit;
  float scale = 0.0F;
  memcpy(&scale, &bits, sizeof scale);
  const float series = 1.0F / 6 + rest * (1.0F / 24 + rest * (1.0F / 120));
  return height * scale * (1.0F + rest * (1.0F + rest * (0.5F + rest * series)));
}

/// The exponent's bits, and the series of 2 artanh((m - 1) / (m + 1)) for the m that is left.
inline float logarithm(float x) {
  constexpr std::uint32_t bits_of_root_half = 0x3f3504f3U, bits_of_one = 0x3f800000U;
  std::uint32_t bits = 0;
  memcpy(&bits, &x, sizeof bits);
  const auto whole =
      static_cast<std::int32_t>((bits + bits_of_one - bits_of_root_half) >> 23U) - 127;
  bits -= static_cast<std::uint32_t>(whole * exponent_unit);
  memcpy(&x, &bits, sizeof x);
  const float ratio = (x - 1.0F) / (x + 1.0F), square = ratio * ratio;
  return log_two * static_cast<float>(whole) +
         ratio * (2.0F + square * (2.0F / 3 + square * (2.0F / 5)));
}

/// The polynomial is a least-squares fit of the tail over the density, with a relative error of
/// 1e-5.
inline float share_below(float x) {
  const float size = smaller(fabsf(x), farthest), t = 1.0F / (1.0F + 0.3F * size);
  const float late = -0.022911178F + t * (0.22150329F - t * 0.078994237F);
  const float height = t * (0.12013985F + t * (0.11300839F + t * (0.14725479F + t * late)));
  const float tail = bell_at(size, 1.0F, height);
  return x < 0.0F ? tail : 1.0F - tail;
}

/// The polynomial is a least-squares fit of what sqrt(-2 log tail) overstates, to within 7e-5.
inline float quantile(float share) {
  const float tail = larger(smaller(share, 1.0F - share), least_tail);
  const float rough = sqrtf(-2.0F * logarithm(tail)), t = 1.0F / (1.0F + 0.6F * rough);
  const float late = 6.7329436F + t * (-7.4297722F + t * 4.0693640F);
  const float size = rough - (0.029500938F + t * (2.3679333F + t * (-2.9110338F + t * late)));
  return share < 0.5F ? -size : size;
}

}  // namespace

void bell(const float* x, float centre, const float* inverse_variance, const float* height,
          Size size, float* __restrict out) {
  for (Size i = 0; i < size; ++i) out[i] = bell_at(centre - x[i], inverse_variance[i], height[i]);
}

void draw_within(const float* mean, const float* deviation, const float* low, const float* high,
                 const float* shares, Size size, float* __restrict out) {
  // Each value is a long chain of steps, of which two short loops overlap more than one would.
  for (Size i = 0; i < size; ++i) {
    // Floats resolve only the lower tail, so an interval above the mean is mirrored.
    const float unit = (low[i] > mean[i] ? -1.0F : 1.0F) / deviation[i];
    const float from = share_below((low[i] - mean[i]) * unit);
    out[i] = from + shares[i] * (share_below((high[i] - mean[i]) * unit) - from);
  }
  for (Size i = 0; i < size; ++i) {
    const float unit = low[i] > mean[i] ? -deviation[i] : deviation[i];
    out[i] = smaller(larger(mean[i] + unit * quantile(out[i]), low[i]), high[i]);
  }
}

}  // namespace gslope::GSLOPE_KERNEL_SET
