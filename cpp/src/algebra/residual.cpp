#include "gslope/algebra/residual.hpp"

#include "gslope/algebra/kernels.hpp"
#include "gslope/algebra/sparse_columns.hpp"

namespace gslope {
namespace {

// Rows of W that are multiplied at once. More would leave the cache on a large matrix.
constexpr Index height = 16;

using Strip = Eigen::Map<Eigen::Matrix<double, height, Eigen::Dynamic>>;

/// E as squares of `height`, in rows of them that are padded with zeros.
class Squares {
 public:
  explicit Squares(Index size) : count_((size + height - 1) / height), entries_(height, area()) {
    prefer_huge_pages(entries_);
  }

  [[nodiscard]] Index count() const { return count_; }
  [[nodiscard]] Index strips_per_task() const {
    return std::max<Index>(columns_per_task(side()) / height, 1);
  }
  auto strip(Index row) { return entries_.middleCols(row * side(), side()); }

  /// At least tr(E^2), since it allows for E's rounding to floats.
  [[nodiscard]] double trace_of_square(Team& team) const {
    // A product of two rounded entries is off by one epsilon of it, and its sum by far less.
    constexpr double rounding = 2.0 * std::numeric_limits<float>::epsilon();
    Vector sums = Vector::Zero(count_);
    team.share(count_, strips_per_task(), [&](Index begin, Index end, int) {
      for (Index row = begin; row < end; ++row) {
        double sum = 0.0;
        for (Index col = 0; col <= row; ++col) {
          const Square lower = at(row, col), upper = at(col, row).transpose();
          const double both =
              (2.0 * lower * upper + rounding * (lower.square() + upper.square())).sum();
          sum += col < row ? both : both / 2.0;
        }
        sums[row] = sum;
      }
    });
    return sums.sum();
  }

 private:
  using Square = Eigen::Array<double, height, height>;

  [[nodiscard]] Index side() const { return count_ * height; }
  [[nodiscard]] Index area() const { return count_ * side(); }
  [[nodiscard]] Square at(Index row, Index col) const {
    return entries_.middleCols<height>(row * side() + col * height).cast<double>();
  }

  Index count_;
  Eigen::Matrix<float, height, Eigen::Dynamic> entries_;
};

/// Writes these rows of the strip's product with T, less those of I. Returns their diagonal's sum.
template <typename Out>
double multiply(const Strip& strip, Index first, const Vector& diagonal, const SparseColumns& links,
                Out out) {
  const Kernels& kernels = best_kernels();
  double trace = 0.0;
  for (Index col = 0; col < strip.cols(); ++col) {
    Eigen::Vector<double, height> sum = diagonal[col] * strip.col(col);
    kernels.add_combination(strip.data(), height, height, links.rows.data() + links.starts[col],
                            links.values.data() + links.starts[col], links.count(col), sum.data());
    if (col >= first && col < first + height) trace += (sum[col - first] -= 1.0);
    out.col(col) = sum.cast<float>();
  }
  out.rightCols(out.cols() - strip.cols()).setZero();
  return trace;
}

}  // namespace

Residual residual_by_columns(const ColumnCombiner& combine, const std::vector<PairValue>& changes,
                             const SparseSymmetric& inverse, Team& team) {
  const Index p = inverse.diagonal.size();
  SparseColumns links, added;
  links.assign(p, inverse.pairs, true);
  added.assign(p, changes, true);
  Vector traces(p), squares(p);
  std::vector<Accumulator> scratch(team.size(), Accumulator(p));
  team.share(p, columns_per_task(p), [&](Index begin, Index end, int member) {
    Accumulator& column = scratch[member];
    Variables columns;
    std::vector<double> factors;
    for (auto col = static_cast<std::int32_t>(begin); col < end; ++col) {
      team.heed(member);
      columns.assign(1, col);
      factors.assign(1, inverse.diagonal[col]);
      links.for_column(col, [&](std::int32_t row, double value) {
        columns.push_back(row);
        factors.push_back(value);
      });
      combine(columns, factors.data(), column);
      for (Index k = 0; k < length(columns); ++k) {
        added.for_column(columns[k], [&](std::int32_t row, double value) {
          column.at(row) += factors[k] * value;
        });
      }
      traces[col] = (column.at(col) -= 1.0);
      squares[col] = column.squared_norm();
    }
  });
  return {traces.sum(), squares.sum()};
}

template <typename Scalar>
Residual residual_of(const LinedMatrix<Scalar>& matrix, const Vector& diagonal,
                     const std::vector<PairValue>& changes, const SparseSymmetric& inverse,
                     Team& team) {
  const Index p = matrix.cols();
  SparseColumns links, added;
  links.assign(p, inverse.pairs, true);
  added.assign(p, changes, true);
  Squares residual(p);
  Vector traces(residual.count());
  std::vector<LinedMatrix<double>> scratch(team.size());
  team.share(residual.count(), residual.strips_per_task(), [&](Index begin, Index end, int member) {
    if (scratch[member].rows() == 0) scratch[member] = LinedMatrix<double>(height * p, 1);
    Strip strip(scratch[member].col(0), height, p);
    for (Index number = begin; number < end; ++number) {
      const Index first = number * height, rows = std::min(height, p - first);
      // W is symmetric, and its columns are faster to read than its rows.
      strip.topRows(rows) =
          matrix.view().middleCols(first, rows).transpose().template cast<double>();
      strip.bottomRows(height - rows).setZero();
      for (Index row = 0; row < rows; ++row) {
        strip(row, first + row) = diagonal[first + row];
        added.for_column(first + row, [&](Index col, double value) { strip(row, col) += value; });
      }
      traces[number] = multiply(strip, first, inverse.diagonal, links, residual.strip(number));
    }
  });
  return {traces.sum(), residual.trace_of_square(team)};
}

template Residual residual_of(const LinedMatrix<float>&, const Vector&,
                              const std::vector<PairValue>&, const SparseSymmetric&, Team&);
template Residual residual_of(const LinedMatrix<double>&, const Vector&,
                              const std::vector<PairValue>&, const SparseSymmetric&, Team&);

}  // namespace gslope
