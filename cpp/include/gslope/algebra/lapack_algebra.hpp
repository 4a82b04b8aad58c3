#pragma once

#include <algorithm>
#include <new>

#include "gslope/algebra/linear_algebra.hpp"

namespace gslope {

/// LinearAlgebra over LAPACK and BLAS routines found at run time, whose integers are `Int`.
template <typename Int>
class LapackAlgebra final : public LinearAlgebra {
 public:
  using Triangular = void (*)(const char*, const Int*, double*, const Int*, Int*);
  using Syevd = void (*)(const char*, const char*, const Int*, double*, const Int*, double*,
                         double*, const Int*, Int*, const Int*, Int*);
  using Syrk = void (*)(const char*, const char*, const Int*, const Int*, const double*,
                        const double*, const Int*, const double*, double*, const Int*);

  struct Routines {
    Triangular dpotrf;
    Triangular dpotri;
    Syevd dsyevd;
    Syrk dsyrk;
  };

  explicit LapackAlgebra(Routines routines) : routines_(routines) {}

  [[nodiscard]] bool cholesky(MatrixRef matrix) const override {
    // Some builds report success on NaN.
    return call(routines_.dpotrf, matrix) == 0 && matrix.diagonal().allFinite();
  }

  void invert_from_cholesky(MatrixRef factor) const override { call(routines_.dpotri, factor); }

  [[nodiscard]] bool eigendecompose(MatrixRef matrix, Vector& values,
                                    EigenWorkspace& workspace) const override {
    const Index p = matrix.rows();
    // LAPACK's minimum, and room for its blocked reductions.
    const Index reals = 1 + 6 * p + 2 * p * p + 64 * p;
    if (reals > std::numeric_limits<Int>::max()) throw std::bad_alloc();
    workspace.reals.resize(reals);
    workspace.integers.resize(3 + 5 * p);
    values.resize(p);
    const Int size = narrow(p), stride = narrow(matrix.outerStride());
    const Int real_count = narrow(reals), integer_count = narrow(length(workspace.integers));
    Int info = 0;
    routines_.dsyevd("V", "U", &size, matrix.data(), &stride, values.data(), workspace.reals.data(),
                     &real_count, reinterpret_cast<Int*>(workspace.integers.data()), &integer_count,
                     &info);
    return info == 0 && values.allFinite();
  }

  void outer_product(ConstMatrixRef factor, MatrixRef out) const override {
    rank_update("N", factor, factor.cols(), 0.0, out);
  }

  void cross_product(ConstMatrixRef rows, MatrixRef out, bool accumulate) const override {
    rank_update("T", rows, rows.rows(), accumulate ? 1.0 : 0.0, out);
  }

 private:
  static Int narrow(Index value) { return static_cast<Int>(value); }

  static Int call(Triangular routine, MatrixRef& matrix) {
    const Int size = narrow(matrix.rows());
    const Int stride = narrow(std::max<Index>(matrix.outerStride(), 1));
    Int info = 0;
    routine("U", &size, matrix.data(), &stride, &info);
    return info;
  }

  void rank_update(const char* transpose, const ConstMatrixRef& factor, Index rank, double keep,
                   MatrixRef& out) const {
    const Int size = narrow(out.rows()), depth = narrow(rank);
    const Int factor_stride = narrow(factor.outerStride()), out_stride = narrow(out.outerStride());
    const double one = 1.0;
    routines_.dsyrk("U", transpose, &size, &depth, &one, factor.data(), &factor_stride, &keep,
                    out.data(), &out_stride);
  }

  Routines routines_;
};

}  // namespace gslope
