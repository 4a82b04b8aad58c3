#include "gslope/evidence/mixture.hpp"

#include <algorithm>
#include <cmath>

#include "gslope/algebra/kernels.hpp"

namespace gslope {
namespace {

// The ladder starts this many standard errors from zero. Anything smaller could not be told from
// zero, and would take over its share. With few rows it starts lower, so as to keep several rungs.
constexpr double smallest_size_in_errors = 1.5, highest_start = 0.4;
// Larger edges are plain whatever their prior. Closer rungs fit the sizes better, but each costs a
// pass over all pairs.
constexpr double largest_size = 0.8, size_ratio = 1.3;
constexpr Index most_components = 32;  // so that a batch's scratch has a fixed size

// Pairs added to the counts, so that no share dies out and a small table leans towards no edge.
constexpr double imagined_zeros = 10.0, imagined_edges = 1.0;

// Floors for what is later divided by, and which rounding could make zero.
constexpr float least_variance = 1e-12F, least_likelihood = 1e-30F;
constexpr double least_zero_share = 1e-6;

/// A deviation of a tenth of the size. Wider components would lend the strong edges' share to the
/// largest null pairs.
float own_variance(float size) { return size * size / 100.0F; }

Mixture::Batch bell(const Mixture::Batch& x, float centre, const Mixture::Batch& inverse_variance,
                    const Mixture::Batch& height) {
  Mixture::Batch out;
  best_kernels().bell(x.data(), centre, inverse_variance.data(), height.data(), x.size(),
                      out.data());
  return out;
}

}  // namespace

Mixture::Mixture(double n, double edge_share) {
  const double smallest = std::min(smallest_size_in_errors / std::sqrt(n), highest_start);
  const double span = std::log(largest_size / smallest);
  const Index count =
      std::min(1 + static_cast<Index>(std::ceil(span / std::log(size_ratio))), most_components - 1);
  sizes_.setZero(count + 1);
  sizes_.tail(count) = (smallest * Eigen::ArrayXd::LinSpaced(count, 0.0, span).exp()).cast<float>();
  shares_.setConstant(count + 1, static_cast<float>(edge_share / static_cast<double>(count)));
  shares_[0] = static_cast<float>(1.0 - edge_share);
}

Mixture::Posterior Mixture::posterior(const Batch& estimate, const Batch& variance,
                                      Eigen::Ref<Eigen::MatrixXf> likelihoods) const {
  const Index count = components();
  Eigen::Array<float, batch, Eigen::Dynamic, 0, batch, most_components> above(batch, count),
      pulls(batch, count);
  likelihoods.col(0) = bell(estimate, 0.0F, variance.inverse(), variance.rsqrt());
  Batch total = shares_[0] * likelihoods.col(0);
  for (Index k = 1; k < count; ++k) {
    const Batch root = (variance + own_variance(sizes_[k])).rsqrt();
    const Batch inverse = root.square(), height = 0.5F * root;
    pulls.col(k) = variance * inverse;
    above.col(k) = bell(estimate, sizes_[k], inverse, height);
    likelihoods.col(k) = above.col(k) + bell(estimate, -sizes_[k], inverse, height);
    total += shares_[k] * likelihoods.col(k).array();
  }
  const Batch zero = shares_[0] * likelihoods.col(0), own_weight = (total * counted_).inverse();
  // Moments are taken about the estimate, where single precision is enough for strong edges.
  Batch edge = Batch::Zero(), first = -zero * estimate, second = -first * estimate;
  for (Index k = 1; k < count; ++k) {
    // A pair is left out of its own prior, or the largest null pair would vouch for itself.
    const auto both = likelihoods.col(k).array();
    const Batch share = (shares_[k] * (1.0F - both * own_weight)).max(least_share());
    const Batch up = sizes_[k] - estimate, down = -sizes_[k] - estimate;
    const Batch below = both - above.col(k), weight = share * pulls.col(k);
    edge += share * both;
    first += weight * (above.col(k) * up + below * down);
    second += weight * (pulls.col(k) * (above.col(k) * up.square() + below * down.square()) +
                        own_variance(sizes_[k]) * both);
  }
  const Batch inverse_total = (edge + zero).inverse(), shift = first * inverse_total;
  return {edge * inverse_total, shift,
          (second * inverse_total - shift.square()).max(least_variance)};
}

float Mixture::least_share() const {
  return static_cast<float>(imagined_edges / static_cast<double>(components() - 1)) / counted_;
}

Vector Mixture::counts(const Eigen::MatrixXf& likelihoods, const Eigen::ArrayXf& weights) const {
  const Eigen::VectorXf factors = weights / (likelihoods * shares_).array().max(least_likelihood);
  return (likelihoods.transpose() * factors).cwiseProduct(shares_).cast<double>();
}

void Mixture::learn(Vector counts) {
  counts[0] += imagined_zeros;
  counts.tail(components() - 1).array() += imagined_edges / static_cast<double>(components() - 1);
  counted_ = static_cast<float>(counts.sum());
  shares_ = (counts / counts.sum()).cast<float>();
}

void Mixture::restrain(const Mixture& earlier, double pace, double least_edges, double most_edges) {
  shares_ = earlier.shares_.array() *
            (shares_.array() / earlier.shares_.array()).pow(static_cast<float>(pace));
  shares_ /= shares_.sum();
  const double edges = std::clamp(edge_share(), least_edges, most_edges);
  shares_ *= static_cast<float>(edges / edge_share());
  shares_[0] = static_cast<float>(std::max(1.0 - edges, least_zero_share));
}

}  // namespace gslope
