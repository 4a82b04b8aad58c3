#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <optional>

#include "gslope/algebra/kernels.hpp"
#include "gslope/algebra/log_det.hpp"
#include "gslope/penalty/sorted_l1.hpp"
#include "gslope/solvers/solve.hpp"
#include "gslope/statistics/kendall.hpp"
#include "gslope/statistics/moments.hpp"
#include "released_gil.hpp"
#include "scipy_algebra.hpp"

namespace py = pybind11;
using namespace py::literals;

namespace gslope::bindings {
namespace {

using IndexVector = Eigen::Matrix<std::int32_t, Eigen::Dynamic, 1>;
using AnyOrderMatrix = py::EigenDRef<const Matrix>;
using RoleArray = py::array_t<std::uint8_t, py::array::c_style>;
using WithoutGil = py::call_guard<ReleasedGil>;

/// Python's view of a SparseSymmetric: diagonal, rows, columns, values.
using Triplets = std::tuple<Vector, IndexVector, IndexVector, Vector>;

const LinearAlgebra& algebra() {
  static const std::unique_ptr<LinearAlgebra> loaded = load_scipy_algebra();
  return *loaded;
}

SparseSymmetric from_triplets(const Triplets& triplets) {
  const auto& [diagonal, rows, cols, values] = triplets;
  if (rows.size() != values.size() || cols.size() != values.size()) {
    throw std::invalid_argument("rows, columns and values differ in length");
  }
  SparseSymmetric matrix{diagonal, std::vector<PairValue>(values.size())};
  for (Index k = 0; k < values.size(); ++k) {
    if (rows[k] < 0 || rows[k] >= cols[k] || cols[k] >= diagonal.size()) {
      throw std::invalid_argument("a pair lies outside the upper triangle");
    }
    matrix.pairs[k] = {rows[k], cols[k], values[k]};
  }
  return matrix;
}

Triplets to_triplets(const SparseSymmetric& matrix) {
  const Index count = length(matrix.pairs);
  IndexVector rows(count), cols(count);
  Vector values(count);
  for (Index k = 0; k < count; ++k) {
    rows[k] = matrix.pairs[k].row;
    cols[k] = matrix.pairs[k].col;
    values[k] = matrix.pairs[k].value;
  }
  return {matrix.diagonal, std::move(rows), std::move(cols), std::move(values)};
}

Table table_of(const AnyOrderMatrix& values, const ConstVectorRef& anchor,
               const ConstVectorRef& unit) {
  const StridedMatrix view(values.data(), values.rows(), values.cols(),
                           {values.outerStride(), values.innerStride()});
  return {view, anchor, unit};
}

Result solve_problem(const ConstMatrixRef& sample, const Penalty& penalty,
                     const std::optional<RoleArray>& roles, const std::optional<Vector>& units,
                     MatrixRef dual, const std::optional<Triplets>& warm_start, Solver solver,
                     double tol, int max_iter, bool certify, double memory_budget,
                     const std::optional<Pace>& pace, const py::object& progress) {
  if (roles && roles->size() != sample.size()) throw std::invalid_argument("roles must be p x p");
  if (units && units->size() != sample.rows()) throw std::invalid_argument("units must number p");
  const Problem problem{sample, penalty,
                        roles ? reinterpret_cast<const PairRole*>(roles->data()) : nullptr,
                        units ? units->data() : nullptr};
  const Context context{algebra(), signal_watch(), reporter(progress)};
  const ReleasedGil released;
  const SparseSymmetric start = warm_start ? from_triplets(*warm_start) : SparseSymmetric{};
  const Settings settings{solver, tol, max_iter, certify, memory_budget, pace.value_or(Pace{})};
  return solve(problem, settings, context, dual, warm_start ? &start : nullptr);
}

void bind_penalty(py::module_& module) {
  py::class_<Penalty>(module, "Penalty")
      .def_static("constant", &Penalty::constant)
      .def_static("from_values", &Penalty::from_values)
      .def_static("from_series", &Penalty::from_series)
      .def_property_readonly("first", &Penalty::first)
      .def_property_readonly("last", &Penalty::last)
      .def("head", [](const Penalty& penalty, Index count) -> Vector {
        return Eigen::Map<const Vector>(penalty.head(count), count);
      });
  module.def("sorted_l1_norm", &sorted_l1_norm, WithoutGil());
  module.def("dual_sorted_l1_norm", &dual_sorted_l1_norm, WithoutGil());
  module.def("prox_sorted_l1", &prox_sorted_l1, WithoutGil());
}

void bind_solver(py::module_& module) {
  py::enum_<Solver>(module, "Solver")
      .value("auto", Solver::automatic)
      .value("admm", Solver::admm)
      .value("cd", Solver::coordinate);
  py::enum_<Status>(module, "Status")
      .value("converged", Status::converged)
      .value("iteration_limit", Status::iteration_limit)
      .value("stalled", Status::stalled)
      .value("no_solution", Status::no_solution);
  const py::class_<Pace> opaque(module, "Pace");
  py::class_<Result>(module, "Result")
      .def_property_readonly("precision",
                             [](const Result& result) { return to_triplets(result.precision); })
      .def_readonly("objective", &Result::objective)
      .def_readonly("gap", &Result::gap)
      .def_readonly("iterations", &Result::iterations)
      .def_readonly("status", &Result::status)
      .def_readonly("solver", &Result::solver)
      .def_readonly("pace", &Result::pace);
  module.def("solve", &solve_problem, "sample"_a, "penalty"_a, "roles"_a, "units"_a, "dual"_a,
             "warm_start"_a, "solver"_a, "tol"_a, "max_iter"_a, "certify"_a, "memory_budget"_a,
             "pace"_a, "progress"_a);
}

void bind_algebra(py::module_& module) {
  module.def("invert", [](MatrixRef matrix) { return algebra().invert(matrix); }, WithoutGil());
  module.def("cholesky", [](MatrixRef matrix) { return algebra().cholesky(matrix); }, WithoutGil());
  module.def(
      "log_det",
      [](const Triplets& matrix) { return LogDet(algebra()).of_sparse(from_triplets(matrix)); },
      WithoutGil());
}

void bind_moments(py::module_& module) {
  module.def(
      "kendall_tau",
      [](const Eigen::Ref<const LevelMatrix>& levels) {
        return kendall_tau(levels, signal_watch());
      },
      WithoutGil());
  module.def(
      "weighted_correlation",
      [](const AnyOrderMatrix& values, const ConstVectorRef& anchor, const ConstVectorRef& unit,
         const ConstVectorRef& weights, bool centre, MatrixRef out) {
        Moments moments = weighted_correlation(table_of(values, anchor, unit), weights, centre, out,
                                               algebra(), signal_watch());
        return std::pair(std::move(moments.mean), std::move(moments.deviation));
      },
      WithoutGil());
  module.def(
      "squared_distances",
      [](const AnyOrderMatrix& values, const ConstVectorRef& anchor, const ConstVectorRef& unit,
         const Vector& mean, const Vector& deviation, const Triplets& precision) {
        return squared_distances(table_of(values, anchor, unit), {mean, deviation},
                                 from_triplets(precision), signal_watch());
      },
      WithoutGil());
}

}  // namespace
}  // namespace gslope::bindings

PYBIND11_MODULE(_core, module) {
  using namespace gslope::bindings;
  module.doc() = "The compiled core of gslope. Not a public interface.";
  algebra();  // resolved now, while the GIL is held
  module.attr("kernels") = gslope::best_kernels().name;
  ReleasedGil::guard_exit();
  bind_algebra(module);
  bind_penalty(module);
  bind_solver(module);
  bind_moments(module);
}
