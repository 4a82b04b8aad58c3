#include "gslope/evidence/neighbourhood.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>

#include "gslope/algebra/sparse_columns.hpp"

namespace gslope {
namespace {

// Added to the common neighbours before the log. Less would make more of having none at all.
constexpr double common_offset = 0.3;
constexpr double least_common = 0.02;  // fewer hardly move that log
// These keep a certain edge's odds, and their product with a multiplier, finite as floats.
constexpr double least_null_probability = 1e-8;
constexpr float largest_log_multiplier = 20.0F;

// The curvature is only a stand-in, so steps shorten as the rounds go on, lest they cycle. The
// slopes are in log odds, where more rounds or a finer end would hardly move a probability.
constexpr int most_rounds = 30;
constexpr double rounds_to_halve_step = 10.0, settled_step = 1e-3;

/// Edges that were missed leave traces on the null pairs about them, so common neighbours look more
/// telling than they are: at full strength they doubled the false discoveries in clusters. They
/// count for half, times the share of the graph that is known.
double trust_in_common_neighbours(const Vector& probability, const FaintPairs& faint) {
  constexpr double most_trust = 0.5;
  return most_trust * (probability.squaredNorm() + faint.count * faint.mean_square) /
         std::max(probability.sum() + faint.count * faint.mean, 0.5);
}

/// For one column at a time, each earlier row's expected number of common neighbours with it.
class CommonNeighbours {
 public:
  explicit CommonNeighbours(const PairList& list) : shared_(Vector::Zero(list.nodes())) {
    constexpr double unlikely = 0.02;  // fainter links are many, and would cost cubic time
    std::vector<PairValue> likely;
    for (Index k = 0; k < list.size(); ++k) {
      const ListedPair& pair = list[k];
      if (pair.probability <= unlikely) continue;
      likely.push_back({pair.row, pair.col, pair.probability - unlikely});
    }
    links_.assign(list.nodes(), likely, true);
  }

  const Vector& with(Index col) {
    shared_.head(col).setZero();
    links_.for_column(col, [this](std::int32_t middle, double first) {
      links_.for_column(middle, [this, first](std::int32_t row, double second) {
        shared_[row] += first * second;
      });
    });
    return shared_;
  }

 private:
  SparseColumns links_;
  Vector shared_;
};

enum Column : std::uint8_t { constant, degrees, common, odds, weight };

/// A row for each penalized pair, or for `weight` such pairs: three features, and the odds of an
/// edge that the data gave.
using Pairs = Eigen::Matrix<float, Eigen::Dynamic, 5>;

Eigen::Matrix<float, 1, 5> row_of(double degree_product, double shared, double probability,
                                  double count) {
  const double own = probability / std::max(1.0 - probability, least_null_probability);
  return Eigen::Matrix<double, 1, 5>(1.0, degree_product, common_offset + shared, own, count)
      .cast<float>();
}

/// The unlisted pairs, counted in cells by their features, each on a scale of logs.
class FeatureCells {
 public:
  explicit FeatureCells(const Vector& degree) : levels_(degree.size()) {
    for (Index node = 0; node < degree.size(); ++node) levels_[node] = level(1.0 + degree[node]);
    const Index most_common = level(1.0 + degree.maxCoeff() / common_offset);
    counts_.setZero(2 * levels_.maxCoeff() + 1, most_common + 1);
  }

  void add(Index row, Index col, double shared) {
    ++counts_(levels_[row] + levels_[col], shared > 0.0 ? level(1.0 + shared / common_offset) : 0);
  }

  void append_to(Pairs& pairs, double probability) const {
    Index count = pairs.rows();
    pairs.conservativeResize(count + counts_.count(), Eigen::NoChange);
    for (Index col = 0; col < counts_.cols(); ++col) {
      for (Index row = 0; row < counts_.rows(); ++row) {
        if (counts_(row, col) == 0) continue;
        pairs.row(count++) = row_of(value(row), common_offset * (value(col) - 1.0), probability,
                                    static_cast<double>(counts_(row, col)));
      }
    }
  }

 private:
  static constexpr float levels_per_unit = 16.0F;
  static Index level(double x) {
    return std::lrint(levels_per_unit * std::log(static_cast<float>(x)));
  }
  static double value(Index level) { return std::exp(static_cast<float>(level) / levels_per_unit); }

  VectorOf<Index> levels_;
  MatrixOf<Index> counts_;
};

/// The listed pairs come first. No feature of a pair depends on its own probability.
Pairs describe(const PairList& list, const Vector& probability, const FaintPairs& faint,
               const PairRole* roles, const Interrupt& interrupt) {
  const Index p = list.nodes();
  Vector degree(p);
  const double each = faint.mean * faint.count / std::max<double>(list.unlisted(), 1.0);
  for (Index node = 0; node < p; ++node) degree[node] = each * (p - list.count(node));
  Index count = 0;
  for (Index k = 0; k < list.size(); ++k) {
    const ListedPair& pair = list[k];
    degree[pair.row] += probability[k];
    degree[pair.col] += probability[k];
    count += static_cast<Index>(pair.role == PairRole::penalized);
  }
  CommonNeighbours neighbours(list);
  FeatureCells cells(degree);
  Pairs pairs(count, Pairs::ColsAtCompileTime);
  count = 0;
  for (Index col = 1; col < p; ++col) {
    interrupt();
    const Vector& shared = neighbours.with(col);
    const std::int32_t* partner = list.members(col);
    for (Index row = 0, k = list.first_pair(col); row < col; ++row) {
      const bool is_listed = row == *partner;
      if (roles == nullptr || roles[col * p + row] == PairRole::penalized) {
        if (is_listed) {
          const double own = probability[k];
          pairs.row(count++) =
              row_of((1.0 + degree[row] - own) * (1.0 + degree[col] - own), shared[row], own, 1.0);
        } else {
          cells.add(row, col, shared[row]);
        }
      }
      partner += static_cast<Index>(is_listed);
      k += static_cast<Index>(is_listed);
    }
  }
  cells.append_to(pairs, faint.mean);
  const Vector weights = pairs.col(weight).cast<double>();
  for (const Column column : {degrees, common}) {
    pairs.col(column) = pairs.col(column).array().log();
    const double sum = weights.dot(pairs.col(column).cast<double>());
    pairs.col(column).array() -= static_cast<float>(sum / weights.sum());
  }
  return pairs;
}

template <typename Rows>
Eigen::ArrayXf multipliers(const Rows& pairs, const Eigen::Vector3d& slopes) {
  const Eigen::Vector3f b = slopes.cast<float>();
  return (b[constant] + (b[degrees] * pairs.col(degrees) + b[common] * pairs.col(common)).array())
      .min(largest_log_multiplier)
      .exp();
}

/// Raises the marginal likelihood over the first `free` slopes of the prior's log odds, each of
/// which is standard normal beforehand. The scores' products stand in for the curvature.
void fit_slopes(const Pairs& pairs, float prior_odds, Index free, Eigen::Vector3d& slopes,
                const Interrupt& interrupt) {
  constexpr Index chunk = 2048;  // pairs that stay in cache, and whose sums floats can hold
  for (int round = 0; round < most_rounds; ++round) {
    interrupt();
    Eigen::Vector3d gradient = -slopes;
    Eigen::Matrix3d curvature = Eigen::Matrix3d::Identity();
    for (Index first = 0; first < pairs.rows(); first += chunk) {
      const auto some = pairs.middleRows(first, std::min(chunk, pairs.rows() - first));
      const Eigen::ArrayXf factor = multipliers(some, slopes);
      const Eigen::ArrayXf before = prior_odds * factor, after = some.col(odds).array() * factor;
      const Eigen::VectorXf surprise = after / (1.0F + after) - before / (1.0F + before);
      const Eigen::MatrixX3f scores = surprise.asDiagonal() * some.leftCols(odds);
      const Eigen::MatrixX3f weighted = some.col(weight).asDiagonal() * scores;
      gradient += weighted.colwise().sum().cast<double>();
      curvature += weighted.transpose().lazyProduct(scores).cast<double>();
    }
    const Vector step = curvature.topLeftCorner(free, free).ldlt().solve(gradient.head(free));
    slopes.head(free) += step / std::max(1.0 + round / rounds_to_halve_step, step.norm());
    if (step.norm() < settled_step) return;
  }
}

}  // namespace

std::vector<PairValue> pairs_with_common_neighbours(const PairList& list, Index most,
                                                    const Interrupt& interrupt) {
  double least = least_common;
  CommonNeighbours neighbours(list);
  std::vector<PairValue> pairs;
  const auto keep_likeliest = [&] {
    if (length(pairs) <= most) return;
    const auto is_likelier = [](const auto& a, const auto& b) { return a.value > b.value; };
    std::nth_element(pairs.begin(), pairs.begin() + most, pairs.end(), is_likelier);
    least = pairs[most].value;
    pairs.resize(most);
  };
  for (std::int32_t col = 1; col < list.nodes(); ++col) {
    interrupt();
    const Vector& shared = neighbours.with(col);
    for (std::int32_t row = 0; row < col; ++row) {
      if (shared[row] > least) pairs.push_back({row, col, shared[row]});
    }
    if (length(pairs) > 2 * most) keep_likeliest();
  }
  keep_likeliest();
  return pairs;
}

void revise_by_neighbourhood(const PairList& list, Vector& probability, const FaintPairs& faint,
                             double edge_share, const PairRole* roles, const Interrupt& interrupt) {
  if (list.nodes() < 3) return;
  const Pairs pairs = describe(list, probability, faint, roles, interrupt);
  const auto prior_odds = static_cast<float>(edge_share / (1.0 - edge_share));
  Eigen::Vector3d slopes = Eigen::Vector3d::Zero();
  fit_slopes(pairs, prior_odds, 3, slopes, interrupt);
  slopes[common] *= trust_in_common_neighbours(probability, faint);
  fit_slopes(pairs, prior_odds, 2, slopes, interrupt);
  const Eigen::ArrayXf revised = pairs.col(odds).array() * multipliers(pairs, slopes);
  for (Index k = 0, count = 0; k < list.size(); ++k) {
    if (list[k].role != PairRole::penalized) continue;
    const double own = revised[count++];
    probability[k] = own / (1.0 + own);
  }
}

}  // namespace gslope
