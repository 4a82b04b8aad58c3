#include "gslope/algebra/log_det.hpp"

#include <algorithm>
#include <cmath>
#include <new>
#include <numeric>

#include "gslope/algebra/disjoint_sets.hpp"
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
  void write(const std::vector<std::int32_t>& left, Matrix& out) {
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

/// Whether fill-in would soon end the elimination, so that its lists are not worth building.
bool is_crowded(Index pairs, Index p) {
  constexpr Index fill_in = 4;                 // the growth in the mean degree to allow for
  constexpr Index few_pairs_per_variable = 4;  // lists this short cost little in any case
  return fill_in * 2 * pairs * sparse_cost > p * p && pairs > few_pairs_per_variable * p;
}

Matrix square(Index size, double memory_budget = infinity) {
  if (8.0 * std::pow(static_cast<double>(size), 2) > memory_budget) throw std::bad_alloc();
  Matrix matrix(size, size);
  prefer_huge_pages(matrix);
  return matrix;
}

double factor(Matrix& upper, const LinearAlgebra& algebra) {
  return algebra.cholesky(upper) ? 2.0 * upper.diagonal().array().log().sum() : -infinity;
}

}  // namespace

double log_det(const SparseSymmetric& matrix, const LinearAlgebra& algebra, double memory_budget) {
  const Index p = matrix.diagonal.size();
  if (is_crowded(length(matrix.pairs), p)) {
    Matrix dense = square(p, memory_budget);
    dense.triangularView<Eigen::Upper>().setZero();
    dense.diagonal() = matrix.diagonal;
    for (const auto& [row, col, value] : matrix.pairs) dense(row, col) = value;
    return factor(dense, algebra);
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
    // Low degrees go first, which limits fill-in, but only while a pass still removes enough.
    constexpr Index visits_per_removal = 16, degree_growth_divisor = 4;
    if (visits_per_removal * (before - after) < before)
      degree += 1 + degree / degree_growth_divisor;
  }
  Matrix core = square(length(left), memory_budget);
  elimination.write(left, core);
  return total + factor(core, algebra);
}

template <typename Scalar>
double log_det(const Eigen::Ref<const MatrixOf<Scalar>, 0, Eigen::OuterStride<>>& matrix,
               const Vector& diagonal, const std::vector<PairValue>& changes,
               const LinearAlgebra& algebra, Team& team) {
  const Index p = matrix.rows();
  DisjointSets sets(p);
  for (const PairValue& pair : changes) sets.join(pair.row, pair.col);
  for (Index col = p - 1; col > 0 && sets.count() > 1; --col) {
    for (Index row = 0; row < col; ++row) {
      if (matrix(row, col) != 0) sets.join(col, row);
    }
  }
  const std::vector<Index> labels = sets.labels();
  std::vector<std::vector<Index>> blocks(p);
  std::vector<Index> places(p);
  for (Index k = 0; k < p; ++k) {
    places[k] = length(blocks[labels[k]]);
    blocks[labels[k]].push_back(k);
  }
  std::vector<Matrix> dense(p);
  for (Index label = 0; label < p; ++label) {
    const std::vector<Index>& members = blocks[label];
    dense[label] = square(length(members));
    team.share(length(members), columns_per_task(p), [&](Index begin, Index end, int) {
      for (Index col = begin; col < end; ++col) {
        const Scalar* source = matrix.col(members[col]).data();
        double* out = dense[label].col(col).data();
        for (Index row = 0; row < col; ++row) out[row] = source[members[row]];
        out[col] = diagonal[members[col]];
      }
    });
  }
  for (const auto& [row, col, value] : changes)
    dense[labels[row]](places[row], places[col]) += value;
  double total = 0.0;
  for (Matrix& block : dense) total += block.size() > 0 ? factor(block, algebra) : 0.0;
  // Rounding lets some singular matrices through, and a bound would claim that a solution exists.
  constexpr double singular = 1e-11;
  for (Index k = 0; k < p; ++k) {
    if (std::pow(dense[labels[k]](places[k], places[k]), 2) < singular * diagonal[k])
      return -infinity;
  }
  return total;
}

template double log_det<float>(const Eigen::Ref<const Eigen::MatrixXf>&, const Vector&,
                               const std::vector<PairValue>&, const LinearAlgebra&, Team&);
template double log_det<double>(const ConstMatrixRef&, const Vector&, const std::vector<PairValue>&,
                                const LinearAlgebra&, Team&);

}  // namespace gslope
