#pragma once

#include "gslope/permutations/grouped_rows.hpp"
#include "gslope/permutations/partials.hpp"

namespace gslope {

/// Cochran's Q of each pair's partial correlations in the groups, on Fisher's scale. For two groups
/// it is the square of their difference over its standard error.
class Disagreement {
 public:
  /// Is shown each group's number and estimates.
  using Watcher = std::function<void(std::int32_t, const Partials&)>;

  /// Both must outlive this.
  Disagreement(const GroupedRows& rows, const std::vector<Variables>& neighbours)
      : rows_(rows), partials_(neighbours) {}

  /// In one of the completed tables.
  const Eigen::ArrayXd& under(const Variables& labels, Index table, const Watcher& watcher = {}) {
    const Variables& groups = rows_.groups_by_size();
    rest_ = rows_.total(table);
    restart();
    for (const std::int32_t group : groups) {
      // The largest group's products are what the others leave.
      if (group != groups.back()) {
        rows_.products(table, labels, group, tile_, own_);
        rest_ -= own_;
      }
      add_group(group == groups.back() ? rest_ : own_);
      if (watcher) watcher(group, partials_);
    }
    return q_;
  }

  /// Under the observed labels, from each group's mean products over the tables.
  const Eigen::ArrayXd& observed(const Watcher& watcher = {}) {
    restart();
    for (const std::int32_t group : rows_.groups_by_size()) {
      rest_.setZero(rows_.total(0).rows(), rows_.total(0).cols());
      for (Index table = 0; table < rows_.tables(); ++table) {
        rows_.products(table, rows_.observed(), group, tile_, own_);
        rest_ += own_;
      }
      add_group(rest_ / static_cast<double>(rows_.tables()));
      if (watcher) watcher(group, partials_);
    }
    return q_;
  }

  /// Of the last labels: the square of the groups' mean over its error.
  [[nodiscard]] auto common() const { return mean_.square() * information_; }
  /// The sum of each group's own such square, without the largest.
  [[nodiscard]] auto beside_strongest() const { return q_ + common() - strongest_; }

 private:
  void restart() {
    for (Eigen::ArrayXd* each : {&mean_, &information_, &q_, &strongest_})
      each->setZero(partials_.estimate().size());
  }

  void add_group(const Matrix& products) {
    partials_.estimate_from(products);
    value_ = fisher(partials_.estimate());
    weight_ = partials_.information() / fisher_slope(partials_.estimate()).square();
    strongest_ = strongest_.max(weight_ * value_.square());
    share_ = weight_ / (information_ + weight_);
    q_ += information_ * share_ * (value_ - mean_).square();
    mean_ += share_ * (value_ - mean_);
    information_ += weight_;
  }

  const GroupedRows& rows_;
  Partials partials_;
  Matrix tile_, own_, rest_;
  Eigen::ArrayXd value_, weight_, share_;              // of the last group
  Eigen::ArrayXd mean_, information_, q_, strongest_;  // over the groups so far
};

}  // namespace gslope
