#include "gslope/algebra/log_det.hpp"

#include <algorithm>
#include <cmath>
#include <new>
#include <numeric>

#include "gslope/algebra/disjoint_sets.hpp"
#include "gslope/algebra/huge_pages.hpp"
#include "gslope/algebra/kernels.hpp"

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

  /// The matrix of the variables that are left.
  SparseSymmetric rest(const Variables& left) {
    for (Index k = 0; k < length(left); ++k) slots_[left[k]] = k;
    SparseSymmetric out{diagonal_(left), {}};
    for (std::int32_t col = 0; col < length(left); ++col) {
      for (const Link& link : links_[left[col]]) {
        const auto row = static_cast<std::int32_t>(slots_[link.to]);
        if (row < col) out.pairs.push_back({row, col, link.value});
      }
    }
    return out;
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

double factor(MatrixRef upper, const LinearAlgebra& algebra) {
  return algebra.cholesky(upper) ? 2.0 * upper.diagonal().array().log().sum() : -infinity;
}

/// An order of elimination: the variable with the fewest links comes next, while it has few enough.
struct Pivots {
  explicit Pivots(const SparseSymmetric& matrix) : left(matrix.diagonal.size()), places(left, -1) {
    // Updating one entry by itself costs about the square of this in a dense factorisation.
    constexpr Index cost = 6;
    const Index p = left, words = (p + 63) / 64;
    MatrixOf<std::uint64_t> links = MatrixOf<std::uint64_t>::Zero(words, p);
    const auto flip = [&](Index row, Index col) {
      links(row / 64, col) ^= std::uint64_t{1} << static_cast<unsigned>(row % 64);
    };
    std::vector<Index> degrees(p, 1);
    for (Index variable = 0; variable < p; ++variable) flip(variable, variable);
    for (const auto& [row, col, value] : matrix.pairs) {
      flip(row, col), flip(col, row);
      ++degrees[row], ++degrees[col];
    }
    while (left > 0) {
      const Index pivot = std::min_element(degrees.begin(), degrees.end()) - degrees.begin();
      if (cost * degrees[pivot] > left) break;
      places[pivot] = static_cast<std::int32_t>(--left);
      degrees[pivot] = p + 1;
      flip(pivot, pivot);
      for (Index word = 0; word < words; ++word) {
        for (std::uint64_t bits = links(word, pivot); bits != 0; bits &= bits - 1) {
          const Index neighbour = 64 * word + count_of(~bits & (bits - 1));
          flip(pivot, neighbour);
          Index degree = 0;
          for (Index k = 0; k < words; ++k)
            degree += count_of(links(k, neighbour) |= links(k, pivot));
          degrees[neighbour] = degree;
        }
      }
    }
    std::int32_t next = 0;
    for (std::int32_t& place : places) place = place < 0 ? next++ : place;
  }

  /// Of the bits that are set. Baseline x86-64 has no instruction for it.
  static Index count_of(std::uint64_t bits) {
    bits -= bits >> 1U & 0x5555555555555555U;
    bits = (bits & 0x3333333333333333U) + (bits >> 2U & 0x3333333333333333U);
    return static_cast<Index>(((bits + (bits >> 4U)) & 0x0f0f0f0f0f0f0f0fU) * 0x0101010101010101U >>
                              56U);
  }

  Index left;        // variables, which have the first places
  Variables places;  // the first pivot has the last
};

/// In a whole matrix, where a pivot costs the square of its links and needs no lists.
double crowded_log_det(const SparseSymmetric& matrix, const LinearAlgebra& algebra,
                       double memory_budget) {
  const Index p = matrix.diagonal.size();
  Matrix dense = square(p, memory_budget);
  const auto [left, places] = Pivots(matrix);
  dense.triangularView<Eigen::Upper>().setZero();
  for (Index k = 0; k < p; ++k) dense(places[k], places[k]) = matrix.diagonal[k];
  for (const auto& [row, col, value] : matrix.pairs) {
    dense(std::min(places[row], places[col]), std::max(places[row], places[col])) = value;
  }
  double total = 0.0;
  Variables rows(p);
  Vector values(p);
  for (Index pivot = p - 1; pivot >= left; --pivot) {
    const double* own = dense.col(pivot).data();
    if (!(own[pivot] > 0.0)) return -infinity;
    total += std::log(own[pivot]);
    const Index count = best_kernels().find_above(own, 0.0, pivot, rows.data());
    for (Index b = 0; b < count; ++b) {
      values[b] = own[rows[b]];
      const double share = values[b] / own[pivot];
      double* column = dense.col(rows[b]).data();
      for (Index a = 0; a <= b; ++a) column[rows[a]] -= share * values[a];
    }
  }
  return total + factor(dense.topLeftCorner(left, left), algebra);
}

}  // namespace

double log_det(const SparseSymmetric& matrix, const LinearAlgebra& algebra, double memory_budget) {
  const Index p = matrix.diagonal.size();
  if (is_crowded(length(matrix.pairs), p)) return crowded_log_det(matrix, algebra, memory_budget);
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
  return total + crowded_log_det(elimination.rest(left), algebra, memory_budget);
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
