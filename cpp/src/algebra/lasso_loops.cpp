// A lasso by conjugate gradients. Compiled as kernel_loops.cpp is.
#include "gslope/algebra/lasso_loops.hpp"

namespace gslope::GSLOPE_KERNEL_SET {
namespace {

using Size = std::ptrdiff_t;

/// Sums that run side by side, one for each entry of a cache line.
template <typename Scalar>
struct Line {
  static constexpr Size size = 64 / sizeof(Scalar);
  Scalar at[size];

  // GCC would clear several at once with a slow string instruction.
  Line() {
#pragma omp simd
    for (Size i = 0; i < size; ++i) at[i] = 0;
  }

  Scalar total() {
    for (Size i = 0; i < size / 2; ++i) at[i] += at[i + size / 2];
    for (Size i = 0; i < size / 4; ++i) at[i] += at[i + size / 4];
    Scalar sum = 0;
    for (Size i = 0; i < size / 8; ++i) sum += at[i] + at[i + size / 8];
    return sum;
  }
};

/// Given the coefficients' signs, the lasso is a linear system. Each round guesses the signs and
/// solves that. All vectors fill whole lines, and entries beyond the lasso's own never get a sign.
template <typename Scalar>
class SignedSystem {
 public:
  SignedSystem(const LassoView<Scalar>& lasso, Scalar* scratch)
      : lasso_(lasso),
        rows_(lasso.stride),
        start_(scratch),
        weights_(start_ + rows_),
        signs_(weights_ + rows_),
        slopes_(signs_ + rows_),
        moves_(slopes_ + rows_),
        direction_(moves_ + rows_),
        product_(direction_ + rows_),
        scales_(product_ + rows_) {
    for (Size i = rows_ - line; i < rows_; ++i) {
      start_[i] = weights_[i] = signs_[i] = slopes_[i] = scales_[i] = 0;
    }
#pragma omp simd
    for (Size a = 0; a < lasso.size; ++a) {
      const double own = lasso.coefficients[a], weight = lasso.weights[a];
      const double sign = (own > 0.0 ? 1.0 : 0.0) - (own < 0.0 ? 1.0 : 0.0);
      start_[a] = static_cast<Scalar>(own);
      weights_[a] = static_cast<Scalar>(weight);
      signs_[a] = static_cast<Scalar>(sign);
      slopes_[a] = static_cast<Scalar>(lasso.residual[a] - sign * weight);
      scales_[a] = lasso.inverse_diagonal[a];
    }
    each([&](Size a, Size) { moves_[a] = lasso_.drift[a] = 0; });
  }

  /// Gives a sign to each zero whose bound is broken, and starts on the steepest way down. Returns
  /// the sum of the squared slopes, each over its G_aa.
  Scalar admit() {
    Line<Scalar> sums;
    each([&](Size a, Size lane) {
      const Scalar pull = slopes_[a] + lasso_.drift[a], weight = weights_[a], old = signs_[a];
      const Scalar side = (pull > weight ? one : zero) - (pull < -weight ? one : zero);
      const Scalar added = old == 0 ? (scales_[a] > 0 ? side : zero) : zero;
      signs_[a] = old + added;
      slopes_[a] -= added * weight;
      const Scalar slope = slope_at(a);
      direction_[a] = slope * scales_[a];
      sums.at[lane] += slope * direction_[a];
    });
    return sums.total();
  }

  /// One step. Takes and returns that sum, which is negative if G is not positive definite.
  Scalar step(Scalar squares) {
    const Scalar curvature = multiply();
    if (!(curvature > 0)) return -1;
    const Scalar length = squares / curvature;
    Line<Scalar> sums;
    each([&](Size a, Size lane) {
      moves_[a] += length * direction_[a];
      lasso_.drift[a] -= length * product_[a];
      const Scalar slope = slope_at(a);
      product_[a] = slope * scales_[a];
      sums.at[lane] += slope * product_[a];
    });
    const Scalar fresh = sums.total(), kept = fresh / squares;
    each([&](Size a, Size) { direction_[a] = product_[a] + kept * direction_[a]; });
    return fresh;
  }

  /// Sets to zero each penalized coefficient that has gone against its sign.
  void drop_crossed() {
    Line<Scalar> crossed;
    each([&](Size a, Size lane) {
      const Scalar value = start_[a] + moves_[a], sign = signs_[a], weight = weights_[a];
      const Scalar lost = value * sign * weight < 0 ? one : zero;
      direction_[a] = lost * value;
      moves_[a] -= lost * value;
      slopes_[a] += lost * sign * weight;
      signs_[a] = sign - lost * sign;
      crossed.at[lane] += lost;
    });
    if (crossed.total() == 0) return;
    multiply();
    each([&](Size a, Size) { lasso_.drift[a] += product_[a]; });
  }

  void write_coefficients() const {
#pragma omp simd
    for (Size a = 0; a < lasso_.size; ++a) {
      lasso_.coefficients[a] = (lasso_.coefficients[a] + moves_[a]) * (signs_[a] * signs_[a]);
    }
  }

 private:
  static constexpr Size line = Line<Scalar>::size;
  static constexpr Scalar zero = 0, one = 1;

  /// Calls visit(entry, its place in its line).
  template <typename Visit>
  void each(Visit visit) const {
    for (Size top = 0; top < rows_; top += line) {
#pragma omp simd
      for (Size lane = 0; lane < line; ++lane) visit(top + lane, lane);
    }
  }

  [[nodiscard]] Scalar slope_at(Size a) const {
    const Scalar slope = slopes_[a] + lasso_.drift[a];
    return signs_[a] != 0 ? slope : zero;
  }

  /// Finds G times the direction, and returns the product of the two.
  Scalar multiply() {
    Line<Scalar> curvature;
    for (Size top = 0; top < rows_; top += line) {
      Line<Scalar> first, second, third, fourth;  // so that no sum waits for the last
      const auto add = [&](Line<Scalar>& sum, Size col) {
        const Scalar *source = lasso_.gram + col * rows_ + top, factor = direction_[col];
#pragma omp simd
        for (Size i = 0; i < line; ++i) sum.at[i] += factor * source[i];
      };
      Size col = 0;
      for (; col + 4 <= lasso_.size; col += 4) {
        add(first, col), add(second, col + 1), add(third, col + 2), add(fourth, col + 3);
      }
      for (; col < lasso_.size; ++col) add(first, col);
#pragma omp simd
      for (Size i = 0; i < line; ++i) {
        const Scalar sum = (first.at[i] + second.at[i]) + (third.at[i] + fourth.at[i]);
        product_[top + i] = scales_[top + i] > 0 ? sum : zero;
        curvature.at[i] += product_[top + i] * direction_[top + i];
      }
    }
    return curvature.total();
  }

  const LassoView<Scalar> lasso_;
  const Size rows_;
  Scalar *const start_, *const weights_, *const signs_;
  Scalar* const slopes_;  // the residual at the start, less each weight times its sign
  Scalar *const moves_, *const direction_, *const product_, *const scales_;
};

}  // namespace

template <typename Scalar>
bool conjugate_gradients(const LassoView<Scalar>& lasso, double tolerance, Scalar* scratch) {
  // More than these mean an ill-conditioned G, or signs that cycle.
  constexpr int most_rounds = 4, most_steps = 10;
  // The signs may be wrong, so a round lowers the squared slopes only by this factor.
  constexpr Scalar fall = 100;
  // A slope's mean square, in squared tolerances, at which coordinate descent would end too.
  constexpr double left = 0.02;
  const auto allowed =
      static_cast<Scalar>(left * tolerance * tolerance * static_cast<double>(lasso.size));
  SignedSystem<Scalar> system(lasso, scratch);
  Scalar squares = system.admit();
  // However loose the tolerance, the sweep's change must show how far off the start was.
  const Scalar enough = squares > fall * allowed ? allowed : squares / fall;
  for (int round = 0; round < most_rounds && squares > enough; ++round) {
    const Scalar goal = squares > fall * enough ? squares / fall : enough;
    for (int step = 0; step < most_steps && squares > goal; ++step) squares = system.step(squares);
    if (!(squares >= 0)) return false;
    system.drop_crossed();
    squares = system.admit();
  }
  if (!(squares <= enough)) return false;
  system.write_coefficients();
  return true;
}

template bool conjugate_gradients(const LassoView<float>&, double, float*);
template bool conjugate_gradients(const LassoView<double>&, double, double*);

}  // namespace gslope::GSLOPE_KERNEL_SET
