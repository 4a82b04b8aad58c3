#pragma once

#include <algorithm>
#include <new>

#include "gslope/algebra/linear_algebra.hpp"

namespace gslope {

/// LinearAlgebra over LAPACK and BLAS routines found at run time, whose integers are `Int`.
template <typename Int>
class LapackAlgebra final : public LinearAlgebra {
 public:
  template <typename Real>
  using Triangular = void (*)(const char*, const Int*, Real*, const Int*, Int*);
  using Syevd = void (*)(const char*, const char*, const Int*, double*, const Int*, double*,
                         double*, const Int*, Int*, const Int*, Int*);
  using Syrk = void (*)(const char*, const char*, const Int*, const Int*, const double*,
                        const double*, const Int*, const double*, double*, const Int*);
  template <typename Real>
  using Gemm = void (*)(const char*, const char*, const Int*, const Int*, const Int*, const Real*,
                        const Real*, const Int*, const Real*, const Int*, const Real*, Real*,
                        const Int*);
  using Trsm = void (*)(const char*, const char*, const char*, const char*, const Int*, const Int*,
                        const double*, const double*, const Int*, double*, const Int*);

  struct Routines {
    Triangular<double> dpotrf, dpotri;
    Triangular<float> spotrf, spotri;
    Syevd dsyevd;
    Syrk dsyrk;
    Gemm<double> dgemm;
    Trsm dtrsm;
    Gemm<float> sgemm;
  };

  explicit LapackAlgebra(Routines routines) : routines_(routines) {}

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

  void multiply(Form form, ConstMatrixRef a, ConstMatrixRef b, double scale, double keep,
                MatrixRef out) const override {
    product(routines_.dgemm, form, a, b, scale, keep, out);
  }

  void multiply_single(const Eigen::Ref<const Eigen::MatrixXf>& a,
                       const Eigen::Ref<const Eigen::MatrixXf>& b,
                       Eigen::Ref<Eigen::MatrixXf> out) const override {
    product(routines_.sgemm, Form::transposed, a, b, 1.0F, 0.0F, out);
  }

  void divide(Side side, Form form, ConstMatrixRef root, MatrixRef out) const override {
    const Int rows = narrow(out.rows()), cols = narrow(out.cols());
    const Int root_stride = stride_of(root), out_stride = stride_of(out);
    const double one = 1.0;
    routines_.dtrsm(side == Side::left ? "L" : "R", "U", flag(form), "N", &rows, &cols, &one,
                    root.data(), &root_stride, out.data(), &out_stride);
  }

 private:
  [[nodiscard]] bool cholesky_tile(MatrixRef matrix) const override {
    return call(routines_.dpotrf, matrix) == 0;
  }

  void invert_tile(MatrixRef root) const override { call(routines_.dpotri, root); }

  [[nodiscard]] bool invert_single_tile(Eigen::Ref<Eigen::MatrixXf> matrix) const override {
    return call(routines_.spotrf, matrix) == 0 && call(routines_.spotri, matrix) == 0;
  }

  void update_tile(Form form, ConstMatrixRef factor, double scale, double keep,
                   MatrixRef out) const override {
    const Int size = narrow(out.rows());
    const Int depth = narrow(form == Form::plain ? factor.cols() : factor.rows());
    const Int factor_stride = stride_of(factor), out_stride = stride_of(out);
    routines_.dsyrk("U", flag(form), &size, &depth, &scale, factor.data(), &factor_stride, &keep,
                    out.data(), &out_stride);
  }

  template <typename Real, typename In, typename Out>
  static void product(Gemm<Real> routine, Form form, const In& a, const In& b, Real scale,
                      Real keep, Out& out) {
    const bool plain = form == Form::plain;
    const Int rows = narrow(out.rows()), cols = narrow(out.cols());
    const Int depth = narrow(plain ? a.cols() : a.rows());
    const Int a_stride = stride_of(a), b_stride = stride_of(b), out_stride = stride_of(out);
    routine(flag(form), plain ? "T" : "N", &rows, &cols, &depth, &scale, a.data(), &a_stride,
            b.data(), &b_stride, &keep, out.data(), &out_stride);
  }

  static Int narrow(Index value) { return static_cast<Int>(value); }
  static const char* flag(Form form) { return form == Form::plain ? "N" : "T"; }

  template <typename Dense>
  static Int stride_of(const Dense& matrix) {
    return narrow(std::max<Index>(matrix.outerStride(), 1));
  }

  template <typename Real, typename Dense>
  static Int call(Triangular<Real> routine, Dense& matrix) {
    const Int size = narrow(matrix.rows()), stride = stride_of(matrix);
    Int info = 0;
    routine("U", &size, matrix.data(), &stride, &info);
    return info;
  }

  Routines routines_;
};

}  // namespace gslope
