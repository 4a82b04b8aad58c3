#pragma once

#include <array>
#include <utility>

#include "gslope/evidence/damping.hpp"
#include "gslope/problem/problem.hpp"

namespace gslope {

/// One node's view of a pair, on the scale of the partial correlation.
struct View {
  /// The normal stand-in for the pair's prior in this node's regression.
  double site_mean = 0.0;
  double site_variance = 0.0;
  /// What the regression says of the pair once that site is taken out.
  double estimate = 0.0;
  double precision = 0.0;
};

// All pairs move at once, so none takes a full step.
inline constexpr float first_pair_pace = 0.5F;

struct ListedPair {
  std::int32_t row, col;  // row < col
  /// By how much its variance exceeds what its views say.
  float inflation;
  PairRole role;
  float probability = 0.0F;
  Damping damping{first_pair_pace};

  /// Column by column.
  bool operator<(const ListedPair& other) const {
    return col != other.col ? col < other.col : row < other.row;
  }
};

/// The pairs that have sites of their own, and both nodes' views of each.
class PairList {
 public:
  /// The pairs are in order.
  PairList(Index nodes, std::vector<ListedPair> pairs);

  [[nodiscard]] Index nodes() const { return length(own_places_); }
  [[nodiscard]] Index size() const { return length(pairs_); }
  [[nodiscard]] Index unlisted() const { return triangle_size(nodes() - 1) - size(); }

  ListedPair& operator[](Index k) { return pairs_[k]; }
  const ListedPair& operator[](Index k) const { return pairs_[k]; }

  /// The k-th pair as its row sees it, for side 0, or as its column does.
  View& view(Index k, int side) { return views_[entries_[k][side]]; }
  [[nodiscard]] const View& view(Index k, int side) const { return views_[entries_[k][side]]; }

  /// An estimate of the k-th pair, and its variance. Both nodes see the same rows, so their
  /// evidence is averaged.
  [[nodiscard]] std::pair<double, double> pooled(Index k) const {
    const View &a = view(k, 0), &b = view(k, 1);
    const double inverse = 1.0 / (a.precision + b.precision);
    return {(a.precision * a.estimate + b.precision * b.estimate) * inverse,
            2.0 * inverse * pairs_[k].inflation};
  }

  /// A node has an entry for each of its partners and one for itself, in order of their numbers.
  /// The entries of all nodes lie end to end.
  [[nodiscard]] Index first_entry(Index node) const { return first_entries_[node]; }
  [[nodiscard]] Index count(Index node) const { return first_entry(node + 1) - first_entry(node); }
  [[nodiscard]] Index own_place(Index node) const { return own_places_[node]; }
  [[nodiscard]] const std::int32_t* members(Index node) const {
    return members_.data() + first_entry(node);
  }
  View* views(Index node) { return views_.data() + first_entry(node); }

  /// The pairs above a column's diagonal entry start here, and number own_place(col).
  [[nodiscard]] Index first_pair(Index col) const { return first_pairs_[col]; }

 private:
  std::vector<ListedPair> pairs_;
  std::vector<std::array<Index, 2>> entries_;
  std::vector<Index> first_entries_, first_pairs_, own_places_;
  Variables members_;
  std::vector<View> views_;
};

}  // namespace gslope
