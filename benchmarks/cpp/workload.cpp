#include "workload.hpp"

#include <random>

#include "gslope/algebra/lapack_algebra.hpp"

using Lapack = gslope::LapackAlgebra<int>;

extern "C" {
std::remove_pointer_t<Lapack::Triangular<double>> dpotrf_, dpotri_;
std::remove_pointer_t<Lapack::Triangular<float>> spotrf_, spotri_;
std::remove_pointer_t<Lapack::Syevd> dsyevd_;
std::remove_pointer_t<Lapack::Syrk> dsyrk_;
std::remove_pointer_t<Lapack::Gemm<double>> dgemm_;
std::remove_pointer_t<Lapack::Gemm<float>> sgemm_;
std::remove_pointer_t<Lapack::Trsm> dtrsm_;
}

namespace gslope::benchmarks {

const LinearAlgebra& lapack() {
  static const Lapack algebra(
      {dpotrf_, dpotri_, spotrf_, spotri_, dsyevd_, dsyrk_, dgemm_, dtrsm_, sgemm_});
  return algebra;
}

Vector normal_vector(Index size) {
  std::mt19937_64 generator(size);
  std::normal_distribution<double> normal;
  return Vector::NullaryExpr(size, [&] { return normal(generator); });
}

Matrix sector_correlation(Index p) {
  constexpr Index n = 500, sectors = 10;
  const Matrix draws = normal_vector(n * (p + sectors + 1)).reshaped(n, p + sectors + 1);
  Matrix data = draws.leftCols(p);
  for (Index col = 0; col < p; ++col) {
    data.col(col) += 0.5 * (draws.col(p + col % sectors) + draws.col(p + sectors));
    data.col(col).normalize();
  }
  Matrix correlation(p, p);
  lapack().cross_product(data, correlation, false);
  mirror_upper(correlation);
  return correlation;
}

Penalty falling_penalty(Index size) {
  return Penalty::from_series(Eigen::Vector2d(0.15, -0.06), size, false);
}

}  // namespace gslope::benchmarks
