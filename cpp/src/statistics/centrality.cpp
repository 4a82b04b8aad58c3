#include "gslope/statistics/centrality.hpp"

#include <algorithm>
#include <queue>

namespace gslope {
namespace {

/// Dijkstra's algorithm, which also counts the shortest paths.
class ShortestPaths {
 public:
  explicit ShortestPaths(const SparseSymmetric& lengths)
      : links_(lengths.diagonal.size()),
        before_(links_.size()),
        distances_(Vector::Constant(length(links_), infinity)),
        counts_(distances_.size()),
        dependencies_(distances_.size()) {
    for (const PairValue& edge : lengths.pairs) {
      links_[edge.row].emplace_back(edge.value, edge.col);
      links_[edge.col].emplace_back(edge.value, edge.row);
    }
  }

  void search_from(std::int32_t source) {
    for (const std::int32_t node : reached_) distances_[node] = infinity;
    reached_.clear();
    before_[source].clear();
    distances_[source] = 0.0;
    queue_.emplace(0.0, source);
    while (!queue_.empty()) {
      const auto [distance, node] = queue_.top();
      queue_.pop();
      if (distance == distances_[node]) settle(node);
    }
  }

  [[nodiscard]] double closeness() const {
    double total = 0.0;
    for (const std::int32_t node : reached_) total += distances_[node];
    const auto others = static_cast<double>(reached_.size() - 1);
    return total > 0.0 ? others / total * others / static_cast<double>(links_.size() - 1) : 0.0;
  }

  /// Adds to each node its share of the paths from the source to all others.
  void add_dependencies(Vector& betweenness) {
    for (const std::int32_t node : reached_) dependencies_[node] = 0.0;
    for (Index rank = length(reached_) - 1; rank > 0; --rank) {
      const std::int32_t node = reached_[rank];
      const double per_path = (1.0 + dependencies_[node]) / counts_[node];
      for (const std::int32_t last : before_[node]) dependencies_[last] += counts_[last] * per_path;
      betweenness[node] += dependencies_[node];
    }
  }

 private:
  using Step = std::pair<double, std::int32_t>;  // a distance, and the node at its end

  void settle(std::int32_t node) {
    counts_[node] = reached_.empty() ? 1.0 : 0.0;
    for (const std::int32_t last : before_[node]) counts_[node] += counts_[last];
    reached_.push_back(node);
    const double start = distances_[node];
    for (const auto& [step, next] : links_[node]) {
      const double distance = start + step;
      if (distance < distances_[next]) {
        distances_[next] = distance;
        before_[next].assign(1, node);
        queue_.emplace(distance, next);
      } else if (distance == distances_[next] && distance > start) {  // a step may round to zero
        before_[next].push_back(node);
      }
    }
  }

  std::vector<std::vector<Step>> links_;
  std::vector<Variables> before_;  // each node's predecessors on its shortest paths
  Variables reached_;              // from the nearest to the farthest
  Vector distances_, counts_, dependencies_;
  std::priority_queue<Step, std::vector<Step>, std::greater<>> queue_;
};

}  // namespace

PathCentralities path_centralities(const SparseSymmetric& lengths, const Interrupt& interrupt) {
  const Index p = lengths.diagonal.size();
  PathCentralities found{Vector::Zero(p), Vector(p)};
  ShortestPaths paths(lengths);
  for (std::int32_t source = 0; source < p; ++source) {
    interrupt();
    paths.search_from(source);
    found.closeness[source] = paths.closeness();
    paths.add_dependencies(found.betweenness);
  }
  found.betweenness /= static_cast<double>(std::max<Index>((p - 1) * (p - 2), 1));
  return found;
}

}  // namespace gslope
