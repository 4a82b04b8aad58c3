#include "gslope/evidence/ridge.hpp"

#include <numeric>
#include <stdexcept>
#include <utility>

#include "gslope/algebra/kernels.hpp"

namespace gslope {
namespace {

// A mean move of the ridges, times the Gram matrix's largest eigenvalue, is about that matrix's
// relative change. Less than this is not worth a factorisation.
constexpr double least_change = 0.05;
// By the same measure, a ridge this small is left out, so that G is S itself.
constexpr double negligible_change = 0.2;
constexpr int power_rounds = 4;  // that test needs the eigenvalue only roughly

constexpr double least_ridge = 1e-8;  // the Gram matrix is a difference that is divided by it

/// The power method, from a start that follows the columns' order and signs.
double largest_eigenvalue(const ConstMatrixRef& matrix) {
  Index widest = 0;
  matrix.colwise().squaredNorm().maxCoeff(&widest);
  Vector vector = matrix.col(widest);
  for (int round = 0; round < power_rounds; ++round) vector = matrix * vector.normalized();
  return vector.norm();
}

/// Grows a matrix to at least this size, in whole lines. None of its entries is left undefined.
void make_room(LinedMatrix<float>& matrix, Index rows, Index cols) {
  if (rows <= matrix.rows() && cols <= matrix.cols()) return;
  rows = LinedMatrix<float>::whole_lines(std::max(rows, matrix.rows()));
  matrix = LinedMatrix<float>(rows, std::max(cols, matrix.cols()));
  matrix.view().setZero();
}

ChosenColumns new_block(Index rows, Index cols, SharedRidge::Scratch& scratch) {
  make_room(scratch.block, rows, cols);
  scratch.counting.resize(cols);
  std::iota(scratch.counting.begin(), scratch.counting.end(), 0);
  return {scratch.block.col(0), scratch.block.stride(), scratch.counting.data()};
}

class WholeRidge final : public SharedRidge {
 public:
  WholeRidge(const ConstMatrixRef& sample, const LinearAlgebra& algebra, bool is_thrifty)
      : SharedRidge(sample.rows(), sample.cols()), sample_(sample), algebra_(algebra) {
    if (is_thrifty) sample_eigenvalue_ = largest_eigenvalue(sample);
  }

  [[nodiscard]] const Matrix* whole() const override { return gram_.size() > 0 ? &gram_ : nullptr; }
  [[nodiscard]] bool basis_is_gram() const override { return true; }

  ChosenColumns block(const std::int32_t* rows, Index count, const Variables& columns,
                      Scratch& scratch) const override {
    if (count == gram_.rows()) return {basis_.col(0), basis_.stride(), columns.data()};
    const ChosenColumns block = new_block(count, length(columns), scratch);
    for (Index a = 0; a < length(columns); ++a) {
      best_kernels().single.pick(basis_.col(columns[a]), rows, count, scratch.block.col(a));
    }
    return block;
  }

  void expand(const Eigen::Ref<const Eigen::MatrixXf>& combinations, Index first,
              Eigen::Ref<Eigen::MatrixXf> out) const override {
    out = combinations.middleRows(first, out.rows());
  }

 private:
  double factor(Team& /*team*/) override {
    basis_weights_ = ridges_;
    const Index p = sample_.cols();
    auto basis = basis_.view().topRows(p);
    if (factor_in_single(basis)) {
      gram_ = {};
      diagonal_ = basis.diagonal().cast<double>();
      return sample_eigenvalue_ / (1.0 + ridges_.mean() * sample_eigenvalue_);
    }
    gram_.resize(p, p);
    prefer_huge_pages(gram_);
    if (!factor_in<double>(gram_)) throw std::invalid_argument("the correlations are indefinite");
    basis = gram_.cast<float>();
    diagonal_ = gram_.diagonal();
    return largest_eigenvalue(gram_);
  }

  /// False unless it is thrifty and floats give G to about five digits.
  [[nodiscard]] bool factor_in_single(Eigen::Ref<Eigen::MatrixXf> gram) const {
    constexpr double most_magnified = 300.0;  // rounding, by the inverse and then by the division
    if (sample_eigenvalue_ == infinity) return false;
    if (ridges_.maxCoeff() == least_ridge) {
      gram = sample_.cast<float>();
      return true;
    }
    const double condition = 1.0 + ridges_.maxCoeff() * sample_eigenvalue_;
    return condition < most_magnified * std::min(ridges_.minCoeff(), 1.0) && factor_in<float>(gram);
  }

  template <typename Scalar>
  [[nodiscard]] bool factor_in(Eigen::Ref<MatrixOf<Scalar>> gram) const {
    const Vector roots = ridges_.cwiseSqrt();
    const VectorOf<Scalar> inverse_roots = roots.cwiseInverse().cast<Scalar>();
    gram.template triangularView<Eigen::Upper>() =
        (roots.asDiagonal() * sample_ * roots.asDiagonal()).template cast<Scalar>();
    gram.diagonal().array() += 1;
    if (!algebra_.invert(gram)) return false;
    gram.diagonal().array() -= 1;
    for (Index col = 0; col < gram.cols(); ++col) {
      gram.col(col).array() *= -inverse_roots[col] * inverse_roots.array();
    }
    return true;
  }

  ConstMatrixRef sample_;
  const LinearAlgebra& algebra_;
  Matrix gram_;
};

/// With K = I + Z D Z' = U diag(k) U', the basis is Y = diag(k)^-1/2 U' Z. Then G = Y'Y, and
/// Y D Y' is the diagonal matrix of 1 - 1 / k.
class FactoredRidge final : public SharedRidge {
 public:
  FactoredRidge(const ConstMatrixRef& columns, const LinearAlgebra& algebra)
      : SharedRidge(columns.rows(), columns.cols()),
        columns_(columns),
        rough_columns_(columns.cast<float>()),
        algebra_(algebra),
        outer_(columns.rows(), columns.rows()) {
    algebra.outer_product(columns, outer_);
    mirror_upper(outer_);
    diagonal_.resize(columns.cols());
  }

  [[nodiscard]] bool basis_is_gram() const override { return false; }

  ChosenColumns block(const std::int32_t* rows, Index count, const Variables& columns,
                      Scratch& scratch) const override {
    const Index n = columns_.rows(), width = length(columns);
    const auto gather = [&](const std::int32_t* variables, Index size, LinedMatrix<float>& out) {
      make_room(out, n, size);
      for (Index k = 0; k < size; ++k) std::copy_n(basis_.col(variables[k]), n, out.col(k));
      return out.view().topLeftCorner(n, size);
    };
    const ChosenColumns block = new_block(count, width, scratch);
    algebra_.multiply_single(gather(rows, count, scratch.rows),
                             gather(columns.data(), width, scratch.columns),
                             scratch.block.view().topLeftCorner(count, width));
    return block;
  }

  void expand(const Eigen::Ref<const Eigen::MatrixXf>& combinations, Index first,
              Eigen::Ref<Eigen::MatrixXf> out) const override {
    algebra_.multiply_single(basis_.view().block(0, first, columns_.rows(), out.rows()),
                             combinations, out);
  }

 private:
  static constexpr Index chunk = 512;  // columns that are multiplied at once

  /// K, summed in a fixed number of parts so that it does not depend on the threads.
  Matrix row_products(Team& team) const {
    constexpr Index parts = 4;
    const Index n = columns_.rows(), p = columns_.cols();
    std::vector<Matrix> sums(parts, Matrix::Zero(n, n));
    team.run(parts, [&](Index part, int member) {
      const Index end = (part + 1) * p / parts;
      for (Index first = part * p / parts; first < end; first += chunk) {
        team.heed(member);
        const Index count = std::min(chunk, end - first);
        const Vector roots = ridges_.segment(first, count).cwiseSqrt();
        algebra_.outer_product(columns_.middleCols(first, count) * roots.asDiagonal(), sums[part],
                               true);
      }
    });
    return std::accumulate(sums.begin(), sums.end(), Matrix(Matrix::Identity(n, n)));
  }

  double factor(Team& team) override {
    const Index n = columns_.rows();
    Matrix vectors = row_products(team), product(n, n), inner(n, n);
    Vector values;
    if (!algebra_.eigendecompose(vectors, values, workspace_)) {
      throw std::invalid_argument("the ridges are not finite");
    }
    basis_weights_ = 1.0 - values.array().inverse();
    vectors *= values.cwiseSqrt().cwiseInverse().asDiagonal();
    const Eigen::MatrixXf rough = vectors.cast<float>();
    team.share(columns_.cols(), chunk, [&](Index begin, Index end, int) {
      auto some = basis_.view().block(0, begin, n, end - begin);
      algebra_.multiply_single(rough, rough_columns_.middleCols(begin, end - begin), some);
      diagonal_.segment(begin, end - begin) = some.colwise().squaredNorm().cast<double>();
    });
    // Y Y' has the same eigenvalues as G.
    algebra_.multiply(Form::transposed, outer_, vectors, 1.0, 0.0, product);
    algebra_.multiply(Form::transposed, vectors, product, 1.0, 0.0, inner);
    return largest_eigenvalue(inner);
  }

  ConstMatrixRef columns_;
  Eigen::MatrixXf rough_columns_;
  const LinearAlgebra& algebra_;
  Matrix outer_;  // Z Z'
  EigenWorkspace workspace_;
};

}  // namespace

std::unique_ptr<SharedRidge> SharedRidge::of(const Correlations& sample,
                                             const LinearAlgebra& algebra, bool is_thrifty) {
  if (sample.is_factored) return std::make_unique<FactoredRidge>(sample.matrix, algebra);
  return std::make_unique<WholeRidge>(sample.matrix, algebra, is_thrifty);
}

SharedRidge::SharedRidge(Index basis_rows, Index variables) {
  make_room(basis_, basis_rows, variables);
}

void SharedRidge::approach(Vector wanted, Team& team) {
  const auto is_far = [&] {
    return ridges_.size() == 0 ||
           !((wanted - ridges_).cwiseAbs().mean() * largest_eigenvalue_ < least_change);
  };
  // Only one that must move vanishes, or it might come and go at the threshold.
  if (is_far() && wanted.mean() * sample_eigenvalue_ < negligible_change) wanted.setZero();
  const bool moves = is_far();
  if (moves) ridges_ = wanted.cwiseMax(least_ridge);
  if (!std::exchange(is_stale_, false) && !moves) return;
  largest_eigenvalue_ = factor(team);
  fit_ = ridges_.dot(diagonal_);
}

}  // namespace gslope
