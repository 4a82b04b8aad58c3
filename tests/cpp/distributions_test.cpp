#include "gslope/draws/distributions.hpp"

#include <algorithm>
#include <cmath>

#include "gslope/algebra/shuffle.hpp"
#include "support.hpp"

namespace gslope {
namespace {

constexpr Index count = 200000;

template <typename Draw>
Vector sample_of(Draw draw, Index size) {
  Random random(1);
  Vector sample(size);
  for (double& value : sample) value = draw(random);
  return sample;
}

/// Kolmogorov's test at the level 0.001, and no correlation between one draw and the next.
template <typename Draw, typename Share>
bool follows(Draw draw, Share share_below) {
  Vector shares = sample_of(draw, count).unaryExpr(share_below);
  const Vector centred = (shares.array() - 0.5).matrix().normalized();
  const double serial = centred.head(count - 1).dot(centred.tail(count - 1));
  std::sort(shares.begin(), shares.end());
  const double gap = (shares - Vector::LinSpaced(count, 0.0, 1.0)).cwiseAbs().maxCoeff();
  return gap * std::sqrt(count) < 1.95 && std::abs(serial) * std::sqrt(count) < 3.3;
}

/// The regularised incomplete gamma function, by its series.
double gamma_share(double shape, double x) {
  double term = std::exp(shape * std::log(x) - x - std::lgamma(shape + 1.0)), sum = 0.0;
  for (int k = 1; term > 1e-12 * sum; ++k) {
    sum += term;
    term *= x / (shape + k);
  }
  return sum;
}

void test_laws() {
  require(follows(uniform, [](double x) { return x; }), "uniform draws have their law");
  require(follows(Normal(), [](double x) { return std::erfc(-x / std::sqrt(2.0)) / 2.0; }),
          "normal draws have their law");
  for (const double freedom : {0.5, 1.9, 2.0, 3.0, 10.5, 500.0}) {
    require(follows(ChiSquared(freedom), [=](double x) { return gamma_share(freedom / 2, x / 2); }),
            "chi-squared draws have their law");
  }
}

void test_first_values() {
  require(Random(0)() == 0xe220a8397b1dcdafULL, "the first word of SplitMix64");
  const auto starts_with = [](auto draw, const Eigen::Vector3d& expected) {
    return sample_of(draw, 3).isApprox(expected, 1e-13);
  };
  require(starts_with(uniform, {0.5665615751722809, 0.7457817572627011, 0.9710027535867963}),
          "a seed fixes uniform draws");
  require(starts_with(Normal(), {1.5857725335739927, 0.42945220538400686, -0.05392224341748619}),
          "a seed fixes normal draws");
  require(starts_with(ChiSquared(7.0), {13.819581047993319, 7.988014660736479, 13.557047962396773}),
          "a seed fixes chi-squared draws");
  Variables order{0, 1, 2, 3, 4, 5};
  std::uint64_t state = 1;
  shuffle(order.data(), length(order), state);
  require(order == Variables{0, 3, 1, 4, 5, 2}, "a seed fixes a shuffle");
}

}  // namespace

void test_distributions() {
  test_laws();
  test_first_values();
}

}  // namespace gslope
