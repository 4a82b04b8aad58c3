#include "gslope/draws/conditionals.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "gslope/algebra/kernels.hpp"
#include "gslope/draws/distributions.hpp"

namespace gslope {
namespace {

constexpr int most_sweeps = 50;  // only all but collinear columns need more, to little effect
constexpr double least_variance = 1e-10;  // of a residual, which rounding could make negative

/// Regresses a node on its neighbours, and moves its other correlations to what that implies.
class Completion {
 public:
  explicit Completion(const Matrix& given) : completed_(given), column_(given.rows()) {}

  /// Returns the largest move.
  double regress(Index node, const Variables& neighbours, Vector& slopes, double& variance) {
    const Vector kept = completed_.col(node)(neighbours);
    among_ = completed_(neighbours, neighbours);
    const Eigen::LLT<MatrixRef> root(among_);
    if (root.info() != Eigen::Success) throw std::invalid_argument("the draws are collinear");
    slopes = root.solve(kept);
    variance = std::max(1.0 - kept.dot(slopes), least_variance);
    best_kernels().combine(completed_.data(), completed_.rows(), completed_.rows(),
                           neighbours.data(), slopes.data(), slopes.size(), column_.data());
    column_[node] = 1.0;
    const double move = (column_ - completed_.col(node)).cwiseAbs().maxCoeff();
    completed_.col(node) = column_;
    completed_.row(node) = column_;
    return move;
  }

 private:
  Matrix completed_, among_;
  Vector column_;
};

}  // namespace

// An inverse Wishart, by Bartlett's decomposition. With p - 1 degrees of freedom added, every set
// of columns has the posterior that it would have alone, however few the rows.
NormalLaw::NormalLaw(const Matrix& sample, const Moments& seen, double n,
                     const Vector& imagined_rows, const LinearAlgebra& algebra, Random& random) {
  const Index p = sample.rows();
  Normal normal;
  Matrix root = n * sample, noise(p, p);
  root.diagonal() += imagined_rows;
  if (!algebra.cholesky(root)) throw std::invalid_argument("the correlations are indefinite");
  root.triangularView<Eigen::StrictlyLower>().setZero();
  for (Index col = 0; col < p; ++col) {
    for (Index row = 0; row < col; ++row) noise(row, col) = normal(random);
    const double freedom = n + static_cast<double>(p - 1 - col);
    noise(col, col) = std::sqrt(ChiSquared(freedom)(random));
  }
  algebra.divide(Side::left, Form::transposed, noise, root);
  correlation = std::move(noise);
  algebra.cross_product(root, correlation, false);
  mirror_upper(correlation);
  const Vector spread = correlation.diagonal().cwiseSqrt(), inverse = spread.cwiseInverse();
  correlation = inverse.asDiagonal() * correlation * inverse.asDiagonal();
  Vector errors(p);
  for (double& error : errors) error = normal(random) / std::sqrt(n);
  moments = {seen.mean + seen.deviation.cwiseProduct(root.transpose() * errors),
             seen.deviation.cwiseProduct(spread)};
}

std::vector<Conditional> conditionals_on(const Graph& graph, const NormalLaw& law, double tolerance,
                                         const Interrupt& interrupt) {
  const Index p = length(graph);
  Completion completion(law.correlation);
  std::vector<Vector> slopes(p);
  Vector variances(p);
  double move = infinity;
  for (int sweep = 0; sweep < most_sweeps && move > tolerance; ++sweep) {
    interrupt();
    move = 0.0;
    for (Index node = 0; node < p; ++node) {
      move = std::max(move, completion.regress(node, graph[node], slopes[node], variances[node]));
    }
  }
  const auto& [mean, deviation] = law.moments;
  std::vector<Conditional> conditionals;
  for (Index node = 0; node < p; ++node) {
    const Vector scaled = deviation[node] * slopes[node].cwiseQuotient(deviation(graph[node]));
    conditionals.push_back({graph[node], scaled.cast<float>(),
                            static_cast<float>(mean[node] - scaled.dot(mean(graph[node]))),
                            static_cast<float>(deviation[node] * std::sqrt(variances[node])),
                            static_cast<float>(mean[node]), static_cast<float>(deviation[node])});
  }
  return conditionals;
}

}  // namespace gslope
