#include "gslope/algebra/log_det.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "gslope/algebra/huge_pages.hpp"

namespace gslope {
namespace {

/// Symmetric Gaussian elimination on adjacency lists.
class Elimination {
 public:
  struct Link {
    std::int32_t to;
    double value;
  };

  explicit Elimination(const SparseSymmetric& matrix)
      : diagonal_(matrix.diagonal), links_(diagonal_.size()), slots_(diagonal_.size(), -1) {
    for (const auto& [row, col, value] : matrix.pairs) {
      links_[row].push_back({col, value});
      links_[col].push_back({row, value});
    }
  }

  [[nodiscard]] Index degree(std::int32_t variable) const { return length(links_[variable]); }

  /// Leaves the Schur complement and returns the log of the pivot.
  double eliminate(std::int32_t pivot) {
    if (!(diagonal_[pivot] > 0.0)) return -infinity;
    for (const auto& [neighbour, value] : links_[pivot]) {
      const double factor = value / diagonal_[pivot];
      diagonal_[neighbour] -= factor * value;
      std::vector<Link>& row = links_[neighbour];
      for (Index k = 0; k < length(row); ++k) slots_[row[k].to] = k;
      for (const Link& link : links_[pivot]) {
        if (slots_[link.to] >= 0) {
          row[slots_[link.to]].value -= factor * link.value;
        } else if (link.to != neighbour) {
          row.push_back({link.to, -factor * link.value});
        }
      }
      const Index gone = slots_[pivot];
      for (const Link& link : row) slots_[link.to] = -1;
      row[gone] = row.back();
      row.pop_back();
    }
    return std::log(diagonal_[pivot]);
  }

  /// Writes the variables that are left as a dense matrix.
  void write(const std::vector<std::int32_t>& left, Eigen::Map<Matrix> out) {
    for (Index k = 0; k < length(left); ++k) slots_[left[k]] = k;
    out.setZero();
    for (Index k = 0; k < length(left); ++k) {
      out(k, k) = diagonal_[left[k]];
      for (const Link& link : links_[left[k]]) out(slots_[link.to], k) = link.value;
    }
  }

 private:
  Vector diagonal_;
  std::vector<std::vector<Link>> links_;
  std::vector<Index> slots_;
};

// Eliminating a variable beats carrying it through a dense factorisation of r variables while
// its degree is below about r divided by this.
constexpr Index sparse_cost = 32;

}  // namespace

Eigen::Map<Matrix> LogDet::block(Index size) {
  if (buffer_.size() < size * size) {
    buffer_.resize(size * size);
    prefer_huge_pages(buffer_);
  }
  return {buffer_.data(), size, size};
}

double LogDet::of_block(Index size) {
  if (!algebra_.cholesky(block(size))) return -infinity;
  return 2.0 * block(size).diagonal().array().log().sum();
}

double LogDet::of_sparse(const SparseSymmetric& matrix) {
  const Index p = matrix.diagonal.size();
  if (2 * length(matrix.pairs) * sparse_cost > p * p) {
    Eigen::Map<Matrix> dense = block(p);
    dense.triangularView<Eigen::Upper>().setZero();
    dense.diagonal() = matrix.diagonal;
    for (const auto& [row, col, value] : matrix.pairs) dense(row, col) = value;
    return of_block(p);
  }
  Elimination elimination(matrix);
  std::vector<std::int32_t> left(p);
  std::iota(left.begin(), left.end(), 0);
  double total = 0.0;
  for (Index degree = 1; degree * sparse_cost <= length(left);) {
    const Index before = length(left);
    Index after = 0;
    for (const std::int32_t variable : left) {
      if (elimination.degree(variable) > degree) {
        left[after++] = variable;
        continue;
      }
      total += elimination.eliminate(variable);
      if (!std::isfinite(total)) return -infinity;
    }
    left.resize(after);
    if (16 * (before - after) < before) degree += 1 + degree / 4;
  }
  elimination.write(left, block(length(left)));
  return total + of_block(length(left));
}

double LogDet::of_sum(ConstMatrixRef sample, ConstMatrixRef dual) {
  const auto entry = [&](Index row, Index col) { return sample(row, col) + dual(row, col); };
  std::vector<Index> unseen(sample.rows()), members;
  std::iota(unseen.begin(), unseen.end(), 0);
  double total = 0.0;
  while (!unseen.empty() && total > -infinity) {
    members.assign(1, unseen.back());
    unseen.pop_back();
    for (Index next = 0; next < length(members); ++next) {
      const Index member = members[next];
      Index kept = 0;
      for (const Index other : unseen) {
        if (entry(std::min(member, other), std::max(member, other)) != 0.0) {
          members.push_back(other);
        } else {
          unseen[kept++] = other;
        }
      }
      unseen.resize(kept);
    }
    std::sort(members.begin(), members.end());
    Eigen::Map<Matrix> dense = block(length(members));
    for (Index col = 0; col < length(members); ++col) {
      for (Index row = 0; row < col; ++row) dense(row, col) = entry(members[row], members[col]);
      dense(col, col) = sample(members[col], members[col]);
    }
    total += of_block(length(members));
    // Rounding lets some singular matrices through, and a bound would claim that a solution exists.
    constexpr double singular = 1e-11;
    for (Index k = 0; k < length(members); ++k) {
      if (dense(k, k) * dense(k, k) < singular * sample(members[k], members[k])) return -infinity;
    }
  }
  return total;
}

}  // namespace gslope
