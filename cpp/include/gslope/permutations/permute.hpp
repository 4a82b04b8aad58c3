#pragma once

#include <optional>

#include "gslope/permutations/grouped_rows.hpp"
#include "gslope/permutations/strengths.hpp"
#include "gslope/problem/problem.hpp"

namespace gslope {

/// How the groups' disagreement on each pair is measured. Vectors list the pairs in the order of
/// the upper triangle's columns.
struct PairStatistic {
  std::vector<Variables> neighbours;
  /// Of each pair. One of weight zero is not tested.
  Vector weights;
  /// What Cochran's Q is divided by, to give the pair's statistic.
  Vector scales;
  /// The observed Q is divided by this too, which is its variance over a shuffled one's.
  Vector excess;
  /// Without these, no strengths are compared.
  std::optional<EdgeSigns> signs = std::nullopt;
};

/// What was observed, and how often shuffled labels gave as much.
struct Permuted {
  /// A column for each group. See Partials.
  Matrix estimate, information;
  Vector statistic;
  /// Each pair's mean statistic under shuffled labels.
  Vector mean_statistic;
  /// For each pair, how many of all tested pairs, permuted or observed, had as high a place as its
  /// observed one. See Ranking.
  Vector pooled_ranks;
  /// How many permutations reached each node's weighted sum of statistics, the sum over all pairs,
  /// and the largest statistic.
  Vector node_exceedances;
  Index sum_exceedances = 0, max_exceedances = 0;
  /// See Strengths: the observed signs in each group, and how many permutations reached each of the
  /// differences.
  Matrix signs, strength_exceedances;
};

/// Permutations take the completed tables in turn. The result does not depend on the number of
/// threads, and the memory not on `count`. Progress is reported once for each permutation. The
/// threads call the algebra side by side.
Permuted permute(const GroupedRows& rows, const PairStatistic& definition, Index count,
                 std::uint64_t seed, const Context& context);

/// For each pair, by how much the observed Q of one completed table exceeds that of their mean.
Vector added_by_draws(const GroupedRows& rows, const std::vector<Variables>& neighbours,
                      const Interrupt& interrupt);

}  // namespace gslope
