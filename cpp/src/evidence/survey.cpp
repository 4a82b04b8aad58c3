#include "gslope/evidence/survey.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <stdexcept>

#include "gslope/algebra/kernels.hpp"
#include "gslope/algebra/sparse_columns.hpp"

namespace gslope {
namespace {

constexpr Index side = 256;  // of a tile, which multiplies well and stays in cache

using Column = Eigen::Array<float, Eigen::Dynamic, 1, 0, side>;  // of a tile

// The bins of z. One more, above all others, is for the unpenalized pairs.
constexpr int size_bins = 512, bins_per_unit = 32;
// All pairs in the highest bin are listed, so an iteration that diverged could use up the memory.
constexpr Index most_beyond_all_bins = 4'000'000;
// Read as an integer, a float rises like its log. This gives four bins to an octave.
constexpr int bits_per_bin = 1U << 21U, variance_bins = 48, bins_below_usual = 12;

template <typename To, typename From>
To bit_cast(From from) {
  To to;
  std::memcpy(&to, &from, sizeof to);
  return to;
}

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
    int bin;
  };

  explicit Tally(float usual_variance)
      : first_variance_bin_(bit_cast<int>(usual_variance) / bits_per_bin - bins_below_usual) {}

  /// Counts some pairs of a column, the first of which is in row `top`.
  void add(Index top, Index col, const Column& sizes, const Column& variances,
           const float* inflations, const PairRole* roles) {
    // The bound also catches a size that is not a number.
    constexpr float last = size_bins - 1.0F;
    const Eigen::Array<int, Eigen::Dynamic, 1, 0, side> bins =
        (sizes * bins_per_unit).unaryExpr([](float bin) {
          return static_cast<int>(bin < last ? bin : last);
        });
    for (Index k = 0; k < bins.size(); ++k) {
      const PairRole role = roles != nullptr ? roles[k] : PairRole::penalized;
      if (role == PairRole::forbidden) continue;
      const int bin = role == PairRole::penalized ? bins[k] : size_bins;
      const int bits = bit_cast<int>(variances[k]);
      const int row = std::clamp(bits / bits_per_bin - first_variance_bin_, 0, variance_bins - 1);
      ++counts_(row, bin);
      variance_bits_(row, bin) += bits;
      if (bin < least_) continue;
      found.push_back({{static_cast<std::int32_t>(top + k), static_cast<std::int32_t>(col),
                        inflations[k], role},
                       bin});
    }
  }

  /// Moves all counts to the first. Each keeps the pairs in as few of the highest bins as hold
  /// `wanted`.
  static void pool(std::vector<Tally>& tallies, Index wanted) {
    Tally& all = tallies.front();
    for (auto other = tallies.begin() + 1; other != tallies.end(); ++other) {
      all.counts_ += std::exchange(other->counts_, zeros());
      all.variance_bits_ += std::exchange(other->variance_bits_, zeros());
    }
    int least = size_bins;
    for (Index above = 0; least > 0 && above < wanted;) {
      above += all.counts_.col(--least).sum();
    }
    if (all.counts_.col(size_bins - 1).sum() > wanted + most_beyond_all_bins) {
      throw std::invalid_argument("the iteration diverged");
    }
    const auto is_low = [least](const Found& each) { return each.bin < least; };
    for (Tally& tally : tallies) {
      if (std::exchange(tally.least_, least) == least) continue;
      std::vector<Found>& own = tally.found;
      own.erase(std::remove_if(own.begin(), own.end(), is_low), own.end());
    }
  }

  [[nodiscard]] Unlisted unlisted() const {
    const Index filled = counts_.leftCols(least_).count();
    Unlisted rest{Eigen::ArrayXd(filled), Eigen::ArrayXd(filled), Eigen::ArrayXd(filled)};
    for (Index bin = 0, k = 0; bin < least_; ++bin) {
      for (Index row = 0; row < variance_bins; ++row) {
        const std::int64_t count = counts_(row, bin);
        if (count == 0) continue;
        rest.sizes[k] = (static_cast<double>(bin) + 0.5) / bins_per_unit;
        rest.variances[k] = bit_cast<float>(static_cast<int>(variance_bits_(row, bin) / count));
        rest.counts[k++] = static_cast<double>(count);
      }
    }
    return rest;
  }

  std::vector<Found> found;

 private:
  // Sums of integers do not depend on their order.
  using Sums = Eigen::Array<std::int64_t, variance_bins, Eigen::Dynamic>;
  static Sums zeros() { return Sums::Zero(variance_bins, size_bins + 1); }

  Sums counts_ = zeros(), variance_bits_ = zeros();
  int first_variance_bin_, least_ = 0;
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
                                       Index wanted, const std::vector<PairValue>& also,
                                       Unlisted& unlisted, Team& team) const {
  const Index p = earlier.nodes();
  const float usual = static_cast<float>(caution_) / (shares_.mean() * information_.mean());
  std::vector<Tally> tallies(team.size(), Tally(usual));
  std::vector<Tile> tiles(team.size());
  SparseColumns named;
  named.assign(p, also, false);
  for_strips(p, premises, caution_, [&](Index first, const auto& inflations) {
    team.run((inflations.rows() + side - 1) / side, [&](Index number, int member) {
      const Index top = number * side;
      score(top, std::min(side, p - top), first, inflations.cols(), tiles[member]);
      for (Index k = 0; k < inflations.cols(); ++k) {
        const Index col = first + k, rows = std::min(side, col - top);
        const Column inverses = (shares_[col] * information_.segment(top, rows) +
                                 information_[col] * shares_.segment(top, rows))
                                    .inverse();
        Column variances = 2.0F * inflations.col(k).segment(top, rows).array() * inverses;
        Column sizes = tiles[member].scores.view().col(k).head(rows).array().abs() * inverses *
                       variances.rsqrt();
        const std::int32_t* partners = earlier.members(col);
        Index place = std::lower_bound(partners, partners + earlier.own_place(col), top) - partners;
        for (; partners[place] < top + rows; ++place) {
          const auto [estimate, variance] = earlier.pooled(earlier.first_pair(col) + place);
          sizes[partners[place] - top] = static_cast<float>(std::abs(estimate) / sqrt(variance));
          variances[partners[place] - top] = static_cast<float>(variance);
        }
        named.for_column(col, [&](std::int32_t row, double) {
          if (row >= top && row < top + rows) sizes[row - top] = size_bins;
        });
        const PairRole* roles = premises.roles;
        tallies[member].add(top, col, sizes, variances, &inflations.coeffRef(top, k),
                            roles != nullptr ? roles + col * p + top : nullptr);
      }
    });
    Tally::pool(tallies, wanted + length(also));
  });
  unlisted = tallies.front().unlisted();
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
  if (shared_.basis_is_gram()) {
    evidence.left.array().colwise() *= weights_;
  } else {
    evidence.right =
        shared_.basis().view().topRows(evidence.left.rows()) * weights_.matrix().asDiagonal();
  }
  evidence.shares = shares_.cast<double>();
  evidence.information = information_.cast<double>();
  evidence.caution = caution_;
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
