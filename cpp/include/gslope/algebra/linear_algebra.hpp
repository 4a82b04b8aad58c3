#pragma once

#include "gslope/types.hpp"

namespace gslope {

/// Copies the upper triangle onto the lower one.
void mirror_upper(MatrixRef matrix);

/// Scratch memory that an eigendecomposition reuses between calls.
struct EigenWorkspace {
  std::vector<double> reals;
  std::vector<std::int64_t> integers;
};

enum class Form : std::uint8_t { plain, transposed };
enum class Side : std::uint8_t { left, right };

/// The cubic operations. Symmetric arguments are read and written in their upper triangle.
/// This base class does them with Eigen; LapackAlgebra overrides them with faster ones.
///
/// OpenBLAS's threaded dsyrk packs a thread's whole share of the columns into a buffer of fixed
/// size, and overruns it from some 20,000 columns on, or fewer on other processors. Its dpotrf and
/// dpotri call the same code. So symmetric work is halved until it fits a tile, and what lies
/// between the halves goes to dgemm and dtrsm, which divide their work properly.
class LinearAlgebra {
 public:
  explicit LinearAlgebra(Index tile = 4096) : tile_(tile) {}
  virtual ~LinearAlgebra() = default;

  /// Overwrites A = R'R with R. False if A is not positive definite.
  [[nodiscard]] bool cholesky(MatrixRef matrix) const;

  /// Overwrites a matrix with its whole inverse. False if it is not positive definite.
  [[nodiscard]] bool invert(MatrixRef matrix) const;

  /// The same in single precision. It is also false if the matrix is larger than a tile.
  [[nodiscard]] bool invert(Eigen::Ref<Eigen::MatrixXf> matrix) const;

  /// out = F F', added to what is there if `accumulate`.
  void outer_product(ConstMatrixRef factor, MatrixRef out, bool accumulate = false) const {
    update(Form::plain, factor, 1.0, accumulate ? 1.0 : 0.0, out);
  }

  /// out = R'R, added to what is there if `accumulate`.
  void cross_product(ConstMatrixRef rows, MatrixRef out, bool accumulate) const {
    update(Form::transposed, rows, 1.0, accumulate ? 1.0 : 0.0, out);
  }

  /// Overwrites the matrix with its eigenvectors. False if the iteration failed.
  [[nodiscard]] virtual bool eigendecompose(MatrixRef matrix, Vector& values,
                                            EigenWorkspace& workspace) const;

  /// out = keep * out + scale * A B', or A'B if transposed. A `keep` of zero does not read `out`.
  virtual void multiply(Form form, ConstMatrixRef a, ConstMatrixRef b, double scale, double keep,
                        MatrixRef out) const;

  /// out = A'B in single precision.
  virtual void multiply_single(const Eigen::Ref<const Eigen::MatrixXf>& a,
                               const Eigen::Ref<const Eigen::MatrixXf>& b,
                               Eigen::Ref<Eigen::MatrixXf> out) const;

  /// Multiplies `out` on one side by the inverse of the upper triangular R, or of R'.
  virtual void divide(Side side, Form form, ConstMatrixRef root, MatrixRef out) const;

 protected:
  [[nodiscard]] virtual bool cholesky_tile(MatrixRef matrix) const;
  virtual void invert_tile(MatrixRef root) const;
  [[nodiscard]] virtual bool invert_single_tile(Eigen::Ref<Eigen::MatrixXf> matrix) const;
  virtual void update_tile(Form form, ConstMatrixRef factor, double scale, double keep,
                           MatrixRef out) const;

 private:
  /// multiply() of a factor with itself.
  void update(Form form, ConstMatrixRef factor, double scale, double keep, MatrixRef out) const;

  /// Overwrites R with the inverse of R'R.
  void invert_from_cholesky(MatrixRef root) const;

  Index tile_;
};

}  // namespace gslope
