#pragma once

#include "gslope/permutations/grouped_rows.hpp"
#include "gslope/permutations/partials.hpp"

namespace gslope {

/// Cochran's Q of each pair's partial correlations in the groups. For two groups it is the square
/// of their difference over its standard error.
class Disagreement {
 public:
  /// Is shown each group's number and estimates.
  using Watcher = std::function<void(std::int32_t, const Partials&)>;

  /// Both must outlive this.
  Disagreement(const GroupedRows& rows, const std::vector<Variables>& neighbours)
      : rows_(rows), partials_(neighbours) {}

  const Eigen::ArrayXd& under(const Variables& labels, const Watcher& watcher = {}) {
    const Variables& groups = rows_.groups_by_size();
    rest_ = rows_.total();
    for (const std::int32_t group : groups) {
      // The largest group's products are what the others leave.
      if (group != groups.back()) {
        rows_.products(labels, group, tile_, own_);
        rest_ -= own_;
      }
      partials_.estimate_from(group == groups.back() ? rest_ : own_);
      if (watcher) watcher(group, partials_);
      if (group == groups.front()) {
        start();
      } else {
        add();
      }
    }
    return q_;
  }

 private:
  void start() {
    mean_ = partials_.estimate();
    information_ = partials_.information();
    q_.setZero(mean_.size());
  }

  void add() {
    const auto offset = partials_.estimate() - mean_;
    share_ = partials_.information() / (information_ + partials_.information());
    q_ += information_ * share_ * offset.square();
    mean_ += share_ * offset;
    information_ += partials_.information();
  }

  const GroupedRows& rows_;
  Partials partials_;
  Matrix tile_, own_, rest_;
  Eigen::ArrayXd mean_, information_, share_, q_;  // over the groups so far
};

}  // namespace gslope
