#include "gslope/evidence/survey.hpp"

#include <algorithm>
#include <cmath>

#include "gslope/algebra/kernels.hpp"

namespace gslope {
namespace {

constexpr Index side = 256;  // of a tile, which multiplies well and stays in cache
constexpr Index top_bin = Unlisted::bins - 1;

PairRole role_of(const Premises& premises, Index p, Index row, Index col) {
  return premises.roles != nullptr ? premises.roles[col * p + row] : PairRole::penalized;
}

/// Calls visit(first column, inflations) for strips of columns, each down to the diagonal.
template <typename Visit>
void for_strips(Index p, const Premises& premises, double caution, Visit visit) {
  Eigen::MatrixXf buffer =
      Eigen::MatrixXf::Constant(p, std::min(side, p), static_cast<float>(caution));
  for (Index first = 0; first < p; first += side) {
    const Index cols = std::min(side, p - first);
    auto strip = buffer.topLeftCorner(first + cols, cols);
    if (premises.variances) {
      premises.variances(first, strip);
      strip *= static_cast<float>(caution);
    }
    visit(first, strip);
  }
}

/// The highest bin such that it and those above hold `wanted`, or else the lowest.
Index lowest_listed_bin(const Eigen::ArrayXd& counts, double wanted) {
  Index bin = top_bin;
  for (double above = counts[bin]; bin > 0 && above < wanted;) above += counts[--bin];
  return bin;
}

}  // namespace

struct Survey::Tile {
  LinedMatrix<float> scores{side, side}, mirrored{side, side}, turned{side, side};
};

/// One thread's histogram, and the pairs that may turn out to be in its highest bins. Those depend
/// on how the tiles were shared out, but the pairs that are left at the end do not.
class Survey::Tally {
 public:
  struct Found {
    ListedPair pair;
    Index bin;
  };

  /// Counts some pairs of a column, the first of which is in row `top`.
  void add(Index top, Index col, Eigen::Ref<Eigen::ArrayXi> bins, const float* inflations,
           const PairRole* roles) {
    for (Index k = 0; k < bins.size(); ++k) {
      const PairRole role = roles != nullptr ? roles[k] : PairRole::penalized;
      if (role == PairRole::forbidden) continue;
      const Index bin = role == PairRole::penalized ? bins[k] : Unlisted::bins;
      ++counts_[bin];
      if (bin < least_) continue;
      found.push_back({{static_cast<std::int32_t>(top + k), static_cast<std::int32_t>(col),
                        inflations[k], role},
                       bin});
    }
  }

  [[nodiscard]] Eigen::ArrayXd counts() const {
    return counts_.head(Unlisted::bins).cast<double>();
  }

  void drop_below(Index bin) {
    if (std::exchange(least_, bin) == bin) return;
    const auto is_low = [bin](const Found& each) { return each.bin < bin; };
    found.erase(std::remove_if(found.begin(), found.end(), is_low), found.end());
  }

  std::vector<Found> found;

 private:
  // One more bin, above all others, is for the unpenalized pairs.
  using Counts = Eigen::Array<std::int64_t, Eigen::Dynamic, 1>;
  Counts counts_ = Counts::Zero(Unlisted::bins + 1);
  Index least_ = 0;
};

Survey::Survey(const SharedRidge& shared, const Residuals& residuals, const Vector& noise, double n,
               double caution)
    : shared_(shared),
      residuals_(residuals),
      caution_(caution),
      inverse_noise_(noise.cwiseInverse().cast<float>()),
      shares_(residuals.shares.cast<float>()) {
  const auto norms = shared.diagonal().array();
  weights_ = (n / ((1.0 - shared.ridges().array() * norms) * noise.array())).cast<float>();
  information_ = weights_ * norms.cast<float>() * inverse_noise_;
}

void Survey::score(Index top, Index rows, Index first, Index cols, Tile& tile) const {
  const Eigen::MatrixXf& combinations = residuals_.combinations;
  auto scores = tile.scores.view().topLeftCorner(rows, cols);
  shared_.expand(combinations.middleCols(first, cols), top, scores);
  shared_.expand(combinations.middleCols(top, rows), first,
                 tile.mirrored.view().topLeftCorner(cols, rows));
  best_kernels().single.transpose(tile.mirrored.col(0), tile.mirrored.stride(), cols, rows,
                                  tile.turned.col(0), tile.turned.stride());
  for (Index k = 0; k < cols; ++k) {
    scores.col(k) =
        scores.col(k).array() * (weights_.segment(top, rows) * inverse_noise_[first + k]) +
        tile.turned.view().col(k).head(rows).array() *
            (inverse_noise_.segment(top, rows) * weights_[first + k]);
  }
}

std::vector<ListedPair> Survey::choose(const PairList& earlier, const Premises& premises,
                                       double wanted, Unlisted& unlisted, Team& team) const {
  const Index p = earlier.nodes();
  constexpr auto highest = static_cast<float>(top_bin);
  std::vector<Tally> tallies(team.size());
  std::vector<Tile> tiles(team.size());
  Index least = 0;
  double inverse_inflations = 0.0;
  for_strips(p, premises, caution_, [&](Index first, const auto& inflations) {
    team.run((inflations.rows() + side - 1) / side, [&](Index number, int member) {
      const Index top = number * side;
      score(top, std::min(side, p - top), first, inflations.cols(), tiles[member]);
      Eigen::Array<float, Eigen::Dynamic, 1, 0, side> sizes;
      Eigen::Array<int, Eigen::Dynamic, 1, 0, side> bins;
      for (Index k = 0; k < inflations.cols(); ++k) {
        const Index col = first + k, rows = std::min(side, col - top);
        const auto inflation = inflations.col(k).segment(top, rows).array();
        const auto precisions = shares_[col] * information_.segment(top, rows) +
                                information_[col] * shares_.segment(top, rows);
        sizes = tiles[member].scores.view().col(k).head(rows).array().abs() *
                (2.0F * inflation * precisions).rsqrt();
        const std::int32_t* partners = earlier.members(col);
        Index place = std::lower_bound(partners, partners + earlier.own_place(col), top) - partners;
        for (; partners[place] < top + rows; ++place) {
          const auto [estimate, variance] = earlier.pooled(earlier.first_pair(col) + place);
          sizes[partners[place] - top] = static_cast<float>(std::abs(estimate) / sqrt(variance));
        }
        // The bound also catches a size that is not a number.
        bins = (sizes * Unlisted::bins_per_unit)
                   .template min<Eigen::PropagateNumbers>(highest)
                   .template cast<int>();
        const PairRole* roles = premises.roles;
        tallies[member].add(top, col, bins, &inflations.coeffRef(top, k),
                            roles != nullptr ? roles + col * p + top : nullptr);
      }
    });
    unlisted.counts.setZero();
    for (const Tally& tally : tallies) unlisted.counts += tally.counts();
    least = lowest_listed_bin(unlisted.counts, wanted);
    for (Tally& tally : tallies) tally.drop_below(least);
    for (Index k = 0; k < inflations.cols() && premises.variances; ++k) {
      inverse_inflations += inflations.col(k).head(first + k).cwiseInverse().sum();
    }
  });
  unlisted.counts.tail(Unlisted::bins - least).setZero();
  unlisted.precision = shares_.mean() * information_.mean();
  unlisted.inflation = premises.variances
                           ? static_cast<double>(triangle_size(p - 1)) / inverse_inflations
                           : caution_;
  std::vector<ListedPair> pairs;
  for (const Tally& tally : tallies) {
    for (const Tally::Found& each : tally.found) pairs.push_back(each.pair);
  }
  std::sort(pairs.begin(), pairs.end());
  return pairs;
}

UnlistedEvidence Survey::evidence() const {
  UnlistedEvidence evidence;
  evidence.left = residuals_.combinations * inverse_noise_.matrix().asDiagonal();
  if (shared_.whole() != nullptr) {
    evidence.left.array().colwise() *= weights_;
  } else {
    evidence.right =
        shared_.basis().view().topRows(evidence.left.rows()) * weights_.matrix().asDiagonal();
  }
  evidence.shares = shares_.cast<double>();
  evidence.information = information_.cast<double>();
  evidence.caution = caution_;
  evidence.sizes = Unlisted::sizes();
  return evidence;
}

std::vector<ListedPair> all_pairs(Index p, const Premises& premises, double caution) {
  std::vector<ListedPair> pairs;
  pairs.reserve(triangle_size(p - 1));
  for_strips(p, premises, caution, [&](Index first, const auto& inflations) {
    for (auto col = static_cast<std::int32_t>(first); col < inflations.rows(); ++col) {
      for (std::int32_t row = 0; row < col; ++row) {
        pairs.push_back({row, col, inflations(row, col - first), role_of(premises, p, row, col)});
      }
    }
  });
  return pairs;
}

}  // namespace gslope
