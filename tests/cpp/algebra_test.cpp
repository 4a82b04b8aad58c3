#include <cmath>
#include <numeric>
#include <stdexcept>

#include "gslope/algebra/eigen_update.hpp"
#include "gslope/algebra/log_det.hpp"
#include "gslope/algebra/sparse_product.hpp"
#include "gslope/algebra/team.hpp"
#include "gslope/storage/rough_sample.hpp"
#include "support.hpp"

namespace gslope {
namespace {

/// Eigen's routines, which refuse any symmetric work above a small tile.
class SmallTiles final : public LinearAlgebra {
 public:
  SmallTiles() : LinearAlgebra(tile) {}

 private:
  static constexpr Index tile = 7;

  [[nodiscard]] bool cholesky_tile(MatrixRef matrix) const override {
    require(matrix.rows() <= tile, "factorisations are tiled");
    return LinearAlgebra::cholesky_tile(matrix);
  }
  void update_tile(Form form, ConstMatrixRef factor, double scale, double keep,
                   MatrixRef out) const override {
    require(out.rows() <= tile, "products and inverses are tiled");
    LinearAlgebra::update_tile(form, factor, scale, keep, out);
  }
};

void test_tiles() {
  const SmallTiles algebra;
  const Matrix rows = normal_matrix(60, 37), product = rows.transpose() * rows;
  Matrix found(37, 37);
  algebra.outer_product(rows.transpose(), found);
  algebra.cross_product(rows, found, true);
  require(algebra.invert(found), "a tiled factorisation");
  require(found.isApprox(inverse_of(2.0 * product), 1e-10), "a tiled inverse");
  found = product;
  found(36, 36) = 0.0;
  require(!algebra.cholesky(found), "an indefinite last tile");
}

/// With few entries it goes by columns, and with many by two tiles.
void test_sparse_product(Index spacing) {
  constexpr Index rows = 134, first = 16, size = 1100, count = 9;
  LinedMatrix<float> dense(first + rows, size), transposed(size, rows);
  dense.view() = normal_matrix(first + rows, size).cast<float>();
  transposed.view() = dense.view().bottomRows(rows).transpose();
  Variables places(size);
  std::iota(places.begin(), places.end(), 0);
  Team team(2);
  SparseProduct<float> product(places, team, best_kernels().single);
  Matrix factors = Matrix::Zero(size, count);
  Eigen::MatrixXf found(rows, count);
  std::vector<std::pair<Variables, std::vector<double>>> columns(count);
  for (Index col = 0; col < count; ++col) {
    auto& [variables, values] = columns[col];
    for (auto row = static_cast<std::int32_t>(col); col > 0 && row < size; row += spacing) {
      variables.push_back(row);
      values.push_back(factors(row, col) = std::sin(row + col));
    }
    product.add_column(variables, values, found.col(col).data());
  }
  product.run(dense, first, rows, transposed);
  const Matrix expected = dense.view().bottomRows(rows).cast<double>() * factors;
  require(found.cast<double>().isApprox(expected, 1e-5), "a product with a sparse matrix");
}

void test_mirror() {
  for (const Index size : {1, 7, 8, 33, 150}) {
    Eigen::MatrixXf matrix = normal_matrix(size, size).cast<float>();
    const Eigen::MatrixXf expected = matrix.selfadjointView<Eigen::Upper>();
    best_kernels().single.mirror(matrix.data(), size, size, 0, size / 3);
    best_kernels().single.mirror(matrix.data(), size, size, size / 3, size);
    require(matrix == expected, "a mirror image");
  }
}

/// Lengths on both sides of a word of bits, and a bound that no float equals.
template <typename Scalar>
void test_searches(const StorageKernels<Scalar>& loops) {
  for (const Index size : {0, 1, 31, 32, 33, 64, 101}) {
    const Matrix draws = normal_matrix(size + 1, 4);
    const VectorOf<Scalar> values = draws.col(0).cast<Scalar>();
    const Vector others = draws.col(1), bounds = draws.col(2).cwiseAbs(), units = draws.col(3);
    const double bound = std::abs(double{values[size / 2]}) * (1.0 - 1e-12);
    Variables above, outside, found(size + 1);
    for (std::int32_t i = 0; i < size; ++i) {
      if (std::abs(values[i]) > bound) above.push_back(i);
      if (std::abs(values[i] - others[i]) > bounds[i] + 0.25 * units[i]) outside.push_back(i);
    }
    const auto first = [&](Index count) { return Variables(found.begin(), found.begin() + count); };
    require(first(loops.find_above(values.data(), bound, size, found.data())) == above,
            "the values above a bound");
    require(first(loops.find_outside(values.data(), others.data(), bounds.data(), units.data(),
                                     0.25, size, found.data())) == outside,
            "the values outside their bounds");
  }
}

/// From a start with wrong signs, beside an unpenalized variable, and with NaN in every gap.
template <typename Scalar>
void test_conjugate_gradients(const StorageKernels<Scalar>& loops, Index size) {
  const Index stride = LinedMatrix<Scalar>::whole_lines(size);
  const Scalar junk = std::numeric_limits<Scalar>::quiet_NaN();
  const Matrix all =
      (correlation_of_factor_data(200, size + 1) + Matrix::Identity(size + 1, size + 1)) / 2;
  MatrixOf<Scalar> gram = MatrixOf<Scalar>::Constant(stride, size, junk);
  gram.topRows(size) = all.topLeftCorner(size, size).cast<Scalar>();
  const Matrix exact = gram.topRows(size).template cast<double>();
  const Vector targets = all.col(size).head(size), start = 0.02 * normal_matrix(size, 1);
  const Vector residual = targets - exact * start;
  Vector weights = Vector::Constant(size, 0.03), found = start;
  weights[0] = 0.0;
  const VectorOf<Scalar> ones = VectorOf<Scalar>::Ones(size);
  MatrixOf<Scalar> scratch = MatrixOf<Scalar>::Constant(stride, 1 + scratch_columns, junk);
  const LassoView<Scalar> view{size,         stride,          nullptr,
                               gram.data(),  ones.data(),     weights.data(),
                               found.data(), residual.data(), scratch.data()};
  require(loops.conjugate_gradients(view, 1e-3, &scratch(0, 1)), "a lasso by conjugate gradients");
  const Vector left = targets - exact * found;
  const Vector drift = scratch.col(0).head(size).template cast<double>();
  require((residual + drift - left).norm() < 1e-5, "its drift");
  const Eigen::ArrayXd off =
      (found.array() == 0.0)
          .select(left.array().abs() - weights.array(),
                  (left.array() - weights.array() * found.array().sign()).abs());
  require(off.maxCoeff() < 1e-3 && (found.array() == 0.0).any(), "its optimality");

  gram = -gram;
  found = start;
  require(!loops.conjugate_gradients(view, 1e-3, &scratch(0, 1)) && found == start,
          "an indefinite lasso is left alone");
}

/// Half of the entries differ by just over the bound, which rounding S must not hide.
template <typename Scalar>
void test_rough_sample(const StorageKernels<Scalar>& loops) {
  constexpr Index size = 203;
  constexpr double bound = 0.3;
  const Vector sample = normal_matrix(size, 1);
  RoughSample<Scalar> rough(size, loops);
  rough.set(5, sample);
  VectorOf<Scalar> column(size);
  Variables apart, found(size + 1);
  for (std::int32_t row = 0; row < size; ++row) {
    const double gap = row % 2 == 0 ? bound + 1e-6 : bound - 1e-3;
    column[row] = static_cast<Scalar>(sample[row] + (row % 4 < 2 ? gap : -gap));
    if (row % 2 == 0) apart.push_back(row);
  }
  found.resize(rough.find_apart(column.data(), 5, bound, size, found.data()));
  require(found == apart, "the entries that are apart from S");
}

/// From a forest, which lists eliminate, to a graph that is left to the dense factorisation.
void test_sparse_log_det() {
  constexpr std::int32_t p = 330;
  const Matrix draws = normal_matrix(p, p);
  const LinearAlgebra algebra;
  for (const double threshold : {3.2, 2.6, 2.1, 1.6, 0.5}) {
    SparseSymmetric sparse{Vector::Constant(p, 0.1), {}};
    Matrix dense = Matrix::Zero(p, p);
    for (std::int32_t col = 0; col < p; ++col) {
      for (std::int32_t row = 0; row < col; ++row) {
        if (std::abs(draws(row, col)) < threshold) continue;
        sparse.pairs.push_back({row, col, dense(row, col) = draws(row, col)});
        for (const Index end : {row, col}) sparse.diagonal[end] += std::abs(draws(row, col));
      }
    }
    dense.diagonal() = sparse.diagonal;
    require(algebra.cholesky(dense), "a dominant diagonal");
    const double expected = 2.0 * dense.diagonal().array().log().sum();
    require(std::abs(log_det(sparse, algebra) - expected) < 1e-9, "a sparse log-determinant");
    sparse.pairs[0].value = 1e4;
    require(log_det(sparse, algebra) == -infinity, "an indefinite sparse matrix");
  }
}

void test_lifted_eigenvalue() {
  require(std::abs(lifted_eigenvalue(-1e12, 2.0) * 2e12 - 1.0) < 1e-12, "no cancellation");
}

void test_team() {
  Team team(3);
  bool thrown = false;
  try {
    team.run(100, [](Index number, int) { require(number != 50, "this is meant to"); });
  } catch (const std::runtime_error&) {
    thrown = true;
  }
  require(thrown, "a task's exception reaches the caller");
}

}  // namespace

void test_algebra() {
  test_tiles();
  test_sparse_product(2);
  test_sparse_product(40);
  test_mirror();
  for (const Kernels* kernels : {&portable_kernels(), &best_kernels()}) {
    test_searches<double>(*kernels);
    test_searches<float>(kernels->single);
    for (const Index size : {13, 32}) {
      test_conjugate_gradients<double>(*kernels, size);
      test_conjugate_gradients<float>(kernels->single, size);
    }
    test_rough_sample<double>(*kernels);
    test_rough_sample<float>(kernels->single);
  }
  test_sparse_log_det();
  test_lifted_eigenvalue();
  test_team();
}

}  // namespace gslope
