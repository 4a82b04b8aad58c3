#include "gslope/statistics/kendall.hpp"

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

/// The rows in order of one column's level, and where each run of equal levels ends.
struct Runs {
  Runs(const std::int32_t* levels, Index n, std::int32_t highest_level)
      : rows(n), ends(Index{highest_level} + 2, 0) {
    for (Index row = 0; row < n; ++row) ++ends[levels[row] + 1];
    std::partial_sum(ends.begin(), ends.end(), ends.begin());
    for (Index row = 0; row < n; ++row) rows[ends[levels[row]]++] = row;
  }

  std::vector<Index> rows, ends;
};

/// Concordant less discordant pairs of rows. A run is counted before it is inserted, so rows that
/// tie in the first column add nothing.
std::int64_t concordance(const Runs& first, const std::int32_t* second, SignCounter& counter) {
  std::int64_t total = 0;
  Index begin = 0;
  for (const Index end : first.ends) {
    for (Index k = begin; k < end; ++k) total += counter.balance(second[first.rows[k]]);
    for (Index k = begin; k < end; ++k) counter.insert(second[first.rows[k]]);
    begin = end;
  }
  return total;
}

}  // namespace

Matrix kendall_tau(const Eigen::Ref<const LevelMatrix>& levels, const Interrupt& interrupt) {
  const Index n = levels.rows(), p = levels.cols();
  if (levels.size() == 0 || levels.minCoeff() < 0 || levels.maxCoeff() >= n) {
    throw std::invalid_argument("levels must lie between zero and the number of rows");
  }
  const Eigen::RowVectorXi highest = levels.colwise().maxCoeff();
  Matrix tau(p, p);
  SignCounter counter;
  for (Index col = 0; col < p; ++col) {
    const Runs runs(levels.col(col).data(), n, highest[col]);
    for (Index row = 0; row <= col; ++row) {
      interrupt();
      counter.reset(highest[row]);
      tau(row, col) = static_cast<double>(concordance(runs, levels.col(row).data(), counter));
    }
  }
  // A column's concordance with itself counts its untied pairs.
  const Vector inverse_roots = tau.diagonal().cwiseSqrt().cwiseInverse();
  for (Index col = 0; col < p; ++col) {
    tau.col(col).head(col + 1).array() *= inverse_roots.head(col + 1).array() * inverse_roots[col];
  }
  mirror_upper(tau);
  return tau;
}

}  // namespace gslope
