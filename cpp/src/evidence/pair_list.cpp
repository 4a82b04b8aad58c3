#include "gslope/evidence/pair_list.hpp"

namespace gslope {

PairList::PairList(Index nodes, std::vector<ListedPair> pairs)
    : pairs_(std::move(pairs)),
      entries_(pairs_.size()),
      first_entries_(nodes + 1),
      first_pairs_(nodes + 1),
      own_places_(nodes),
      members_(2 * pairs_.size() + nodes),
      views_(members_.size()) {
  std::vector<Index> next(nodes);  // first each node's later partners, then where they go
  for (const ListedPair& pair : pairs_) {
    ++own_places_[pair.col];
    ++next[pair.row];
  }
  for (std::int32_t node = 0; node < nodes; ++node) {
    const Index own = first_entries_[node] + own_places_[node];
    members_[own] = node;
    first_entries_[node + 1] = own + 1 + std::exchange(next[node], own + 1);
    first_pairs_[node + 1] = first_pairs_[node] + own_places_[node];
  }
  for (Index k = 0; k < size(); ++k) {
    const ListedPair& pair = pairs_[k];
    entries_[k] = {next[pair.row]++, first_entries_[pair.col] + k - first_pairs_[pair.col]};
    members_[entries_[k][0]] = pair.col;
    members_[entries_[k][1]] = pair.row;
  }
}

}  // namespace gslope
