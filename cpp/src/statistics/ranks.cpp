#include "gslope/statistics/ranks.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <stdexcept>

#include "gslope/algebra/linear_algebra.hpp"

namespace gslope {
namespace {

/// For any level, how many of the inserted levels are below it less how many are above. It is a
/// tree on the levels' hexadecimal digits, so an insertion is a few vector additions.
class SignCounter {
 public:
  SignCounter() {
    for (int own = 0; own < fan; ++own) {
      for (int other = 0; other < fan; ++other) {
        signs_[own][other] = static_cast<int>(other > own) - static_cast<int>(other < own);
      }
    }
  }

  void reset(std::uint32_t highest_level) {
    depth_ = 0;
    Index size = 0;
    for (std::uint32_t rest = highest_level; rest > 0; rest /= fan) {
      starts_[depth_++] = size;
      size += Index{rest / fan + 1} * fan;
    }
    balances_.assign(size, 0);
  }

  void insert(std::uint32_t level) {
    for (int tier = 0; tier < depth_; ++tier, level /= fan) {
      const std::uint32_t digit = level % fan;
      Node::Map(balances_.data() + starts_[tier] + (level - digit)) += signs_[digit];
    }
  }

  [[nodiscard]] std::int64_t balance(std::uint32_t level) const {
    std::int64_t total = 0;
    for (int tier = 0; tier < depth_; ++tier, level /= fan)
      total += balances_[starts_[tier] + level];
    return total;
  }

 private:
  static constexpr int fan = 16;
  using Node = Eigen::Array<std::int32_t, fan, 1>;

  std::array<Node, fan> signs_;
  std::array<Index, 8> starts_{};
  std::vector<std::int32_t> balances_;
  int depth_ = 0;
};

/// The rows that a column has, in order of its level, and where each run of equal levels ends.
struct Runs {
  Runs(const std::int32_t* levels, Index n, std::int32_t highest_level)
      : ends(Index{highest_level} + 2, 0) {
    for (Index row = 0; row < n; ++row) ends[levels[row] + 1] += Index{levels[row] >= 0};
    std::partial_sum(ends.begin(), ends.end(), ends.begin());
    rows.resize(ends.back());
    for (Index row = 0; row < n; ++row) {
      if (levels[row] >= 0) rows[ends[levels[row]]++] = row;
    }
  }

  std::vector<Index> rows, ends;
};

/// Two columns in the rows that have both: the second's levels, in runs of the first's.
struct Joint {
  void assign(const Runs& first, const std::int32_t* second, std::int32_t highest_level) {
    levels.resize(first.rows.size() + 1);
    ends.resize(first.ends.size());
    counts.assign(Index{highest_level} + 1, 0);
    Index size = 0;
    for (Index run = 0, k = 0; run < length(ends); ++run) {
      for (; k < first.ends[run]; ++k) {
        levels[size] = second[first.rows[k]];
        size += Index{levels[size] >= 0};
      }
      ends[run] = size;
    }
    levels.resize(size);
    for (const std::int32_t level : levels) ++counts[level];
  }

  /// Calls visit(begin, end) for each run.
  template <typename Visit>
  void for_runs(Visit visit) const {
    for (Index run = 0; run < length(ends); ++run) visit(run > 0 ? ends[run - 1] : 0, ends[run]);
  }

  /// The geometric mean, over both columns, of n^power less the sum of (size of a tie)^power.
  template <int Power>
  [[nodiscard]] double untied() const {
    const auto raised = [](Index count) {
      const auto size = static_cast<double>(count);
      return Power == 2 ? size * size : size * size * size;
    };
    double first = raised(length(levels)), second = first;
    for_runs([&](Index begin, Index end) { first -= raised(end - begin); });
    for (const Index count : counts) second -= raised(count);
    return std::sqrt(first * second);
  }

  std::vector<std::int32_t> levels;
  std::vector<Index> ends, counts;
};

template <typename Correlate>
Matrix correlate_pairs(const Eigen::Ref<const LevelMatrix>& levels, const Interrupt& interrupt,
                       Correlate correlate) {
  const Index n = levels.rows(), p = levels.cols();
  if (levels.size() == 0 || levels.minCoeff() < -1 || levels.maxCoeff() >= n) {
    throw std::invalid_argument("levels must lie between -1 and the number of rows");
  }
  const Eigen::RowVectorXi highest = levels.colwise().maxCoeff();
  Matrix correlation = Matrix::Identity(p, p);
  Joint joint;
  for (Index col = 0; col < p; ++col) {
    const Runs runs(levels.col(col).data(), n, highest[col]);
    for (Index row = 0; row < col; ++row) {
      interrupt();
      joint.assign(runs, levels.col(row).data(), highest[row]);
      const double value = correlate(joint);
      correlation(row, col) = std::isfinite(value) ? value : 0.0;
    }
  }
  mirror_upper(correlation);
  return correlation;
}

}  // namespace

Matrix kendall_tau(const Eigen::Ref<const LevelMatrix>& levels, const Interrupt& interrupt) {
  SignCounter counter;
  return correlate_pairs(levels, interrupt, [&counter](const Joint& joint) {
    counter.reset(std::max<Index>(length(joint.counts) - 1, 0));
    std::int64_t concordance = 0;
    // A run is counted before it is inserted, so rows that tie in the first column add nothing.
    joint.for_runs([&](Index begin, Index end) {
      for (Index k = begin; k < end; ++k) concordance += counter.balance(joint.levels[k]);
      for (Index k = begin; k < end; ++k) counter.insert(joint.levels[k]);
    });
    return 2.0 * static_cast<double>(concordance) / joint.untied<2>();
  });
}

Matrix spearman_rho(const Eigen::Ref<const LevelMatrix>& levels, const Interrupt& interrupt) {
  std::vector<Index> ranks;
  return correlate_pairs(levels, interrupt, [&ranks](const Joint& joint) {
    // Ranks are centred and doubled, which keeps those of ties whole.
    const Index n = length(joint.levels);
    ranks.resize(joint.counts.size());
    for (Index level = 0, below = 0; level < length(ranks); below += joint.counts[level++]) {
      ranks[level] = 2 * below + joint.counts[level] - n;
    }
    double product = 0.0;
    joint.for_runs([&](Index begin, Index end) {
      Index sum = 0;
      for (Index k = begin; k < end; ++k) sum += ranks[joint.levels[k]];
      product += static_cast<double>(sum) * static_cast<double>(begin + end - n);
    });
    return 3.0 * product / joint.untied<3>();
  });
}

}  // namespace gslope
