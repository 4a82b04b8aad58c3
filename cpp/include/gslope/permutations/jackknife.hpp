#pragma once

#include "gslope/permutations/grouped_rows.hpp"
#include "gslope/problem/problem.hpp"

namespace gslope {

/// For each pair. See Partials, whose `estimate` and `information` are those of all rows.
struct Jackknifed {
  Vector estimate, variance, information;
};

/// Leaves out each group of the first table in turn.
Jackknifed jackknife(const GroupedRows& rows, const std::vector<Variables>& neighbours,
                     const Interrupt& interrupt);

}  // namespace gslope
