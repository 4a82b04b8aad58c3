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

/// What the scratch holds of one variable. Its fields lie a line apart, at offsets that show a
/// compiler that they do not overlap.
template <typename Scalar>
struct Entry {
  static constexpr Size line = Line<Scalar>::size;

  Scalar* at;

  [[nodiscard]] Scalar& start() const { return at[0]; }
  [[nodiscard]] Scalar& move() const { return at[line]; }
  [[nodiscard]] Scalar& weight() const { return at[2 * line]; }
  [[nodiscard]] Scalar& sign() const { return at[3 * line]; }
  /// The residual, less the weight times the sign.
  [[nodiscard]] Scalar& slope() const { return at[4 * line]; }
  /// 1 / G_aa, or zero beyond the lasso's own variables.
  [[nodiscard]] Scalar& scale() const { return at[5 * line]; }
  [[nodiscard]] Scalar& drift() const { return at[6 * line]; }
  [[nodiscard]] Scalar& direction() const { return at[7 * line]; }
  [[nodiscard]] Scalar& product() const { return at[(scratch_columns - 1) * line]; }

  [[nodiscard]] Scalar steepest() const { return slope() * scale() * sign() * sign(); }
};

/// Given the coefficients' signs, the lasso is a linear system. Each round guesses the signs and
/// solves that.
template <typename Scalar>
class SignedSystem {
 public:
  SignedSystem(const LassoView<Scalar>& lasso, Scalar* scratch) : lasso_(lasso), scratch_(scratch) {
    each([](Entry<Scalar> e, Size) {
      e.start() = e.move() = e.weight() = e.sign() = e.slope() = e.scale() = e.drift() = 0;
    });
    each_own([lasso](Entry<Scalar> e, Size a) {
      const double own = lasso.coefficients[a], weight = lasso.weights[a];
      const double sign = (own > 0.0 ? 1.0 : 0.0) - (own < 0.0 ? 1.0 : 0.0);
      e.start() = static_cast<Scalar>(own);
      e.weight() = static_cast<Scalar>(weight);
      e.sign() = static_cast<Scalar>(sign);
      e.slope() = static_cast<Scalar>(lasso.residual[a] - sign * weight);
      e.scale() = lasso.inverse_diagonal[a];
    });
  }

  /// Gives a sign to each zero whose bound is broken, and starts on the steepest way down. Returns
  /// the sum of the squared slopes, each over its G_aa.
  Scalar admit() {
    Line<Scalar> sums;
    each([&sums](Entry<Scalar> e, Size lane) {
      const Scalar side = (e.slope() > e.weight() ? one : 0) - (e.slope() < -e.weight() ? one : 0);
      const Scalar added = side * (1 - e.sign() * e.sign());
      e.sign() += added;
      e.slope() -= added * e.weight();
      e.direction() = e.steepest();
      sums.at[lane] += e.slope() * e.direction();
    });
    return sums.total();
  }

  /// One step. Takes and returns that sum, which is negative if G is not positive definite.
  Scalar step(Scalar squares) {
    const Scalar curvature = multiply();
    if (!(curvature > 0)) return -1;
    Line<Scalar> sums;
    each([&sums, length = squares / curvature](Entry<Scalar> e, Size lane) {
      advance(e, length);
      sums.at[lane] += e.slope() * e.steepest();
    });
    const Scalar fresh = sums.total();
    each([kept = fresh / squares](Entry<Scalar> e, Size) {
      e.direction() = e.steepest() + kept * e.direction();
    });
    return fresh;
  }

  /// Sets to zero each penalized coefficient that has gone against its sign.
  void drop_crossed() {
    Line<Scalar> crossed;
    each([&crossed](Entry<Scalar> e, Size lane) {
      const Scalar value = e.start() + e.move();
      const Scalar lost = value * e.sign() * e.weight() < 0 ? one : 0;
      e.direction() = -lost * value;
      e.slope() += lost * e.sign() * e.weight();
      e.sign() -= lost * e.sign();
      crossed.at[lane] += lost;
    });
    if (crossed.total() == 0) return;
    multiply();
    each([](Entry<Scalar> e, Size) { advance(e, 1); });
  }

  void write() const {
    each_own([lasso = lasso_](Entry<Scalar> e, Size a) {
      lasso.coefficients[a] = (lasso.coefficients[a] + e.move()) * (e.sign() * e.sign());
      lasso.drift[a] = e.drift();
    });
  }

 private:
  static constexpr Size line = Line<Scalar>::size;
  static constexpr Scalar one = 1;

  static void advance(Entry<Scalar> e, Scalar length) {
    e.move() += length * e.direction();
    e.slope() -= length * e.product();
    e.drift() -= length * e.product();
  }

  /// Calls visit(entry, its place in its line) on whole lines.
  template <typename Visit>
  void each(Visit visit) const {
    for (Size top = 0; top < lasso_.stride; top += line) {
      Scalar* first = scratch_ + top * scratch_columns;
#pragma omp simd
      for (Size lane = 0; lane < line; ++lane) visit(Entry<Scalar>{first + lane}, lane);
    }
  }

  /// Calls visit(entry, its variable).
  template <typename Visit>
  void each_own(Visit visit) const {
    for (Size top = 0; top < lasso_.size; top += line) {
      Scalar* first = scratch_ + top * scratch_columns;
      const Size count = lasso_.size - top < line ? lasso_.size - top : line;
#pragma omp simd
      for (Size lane = 0; lane < count; ++lane) visit(Entry<Scalar>{first + lane}, top + lane);
    }
  }

  /// Finds G times the direction, and returns the product of the two.
  Scalar multiply() {
    const Size size = lasso_.size, stride = lasso_.stride;
    Line<Scalar> curvature;
    for (Size top = 0; top < stride; top += line) {
      Line<Scalar> first, second, third, fourth;  // so that no sum waits for the last
      const Scalar* source = lasso_.gram + top;
      const auto add = [&](Line<Scalar>& sum, Scalar factor) {
#pragma omp simd
        for (Size i = 0; i < line; ++i) sum.at[i] += factor * source[i];
        source += stride;
      };
      for (Size left = 0; left < size; left += line) {
        const Scalar* factor = &Entry<Scalar>{scratch_ + left * scratch_columns}.direction();
        const Scalar* end = factor + (size - left < line ? size - left : line);
        for (; end - factor >= 4; factor += 4) {
          add(first, factor[0]), add(second, factor[1]), add(third, factor[2]),
              add(fourth, factor[3]);
        }
        for (; factor < end; ++factor) add(first, *factor);
      }
      Scalar* entries = scratch_ + top * scratch_columns;
#pragma omp simd
      for (Size i = 0; i < line; ++i) {
        const Entry<Scalar> e{entries + i};
        const Scalar sum = (first.at[i] + second.at[i]) + (third.at[i] + fourth.at[i]);
        e.product() = e.scale() > 0 ? sum : 0;  // the rows that only fill a line hold anything
        curvature.at[i] += e.product() * e.direction();
      }
    }
    return curvature.total();
  }

  const LassoView<Scalar> lasso_;
  Scalar* const scratch_;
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
  system.write();
  return true;
}

template bool conjugate_gradients(const LassoView<float>&, double, float*);
template bool conjugate_gradients(const LassoView<double>&, double, double*);

}  // namespace gslope::GSLOPE_KERNEL_SET
