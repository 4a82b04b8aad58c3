#include <optional>

#include "gslope/statistics/centrality.hpp"
#include "gslope/statistics/column_ranks.hpp"
#include "gslope/statistics/histogram.hpp"
#include "gslope/statistics/missing_values.hpp"
#include "gslope/statistics/ranks.hpp"
#include "gslope/statistics/shapes.hpp"
#include "module.hpp"

namespace gslope::bindings {
namespace {

using AnyOrderMatrix = py::EigenDRef<const Matrix>;
using Levels = Eigen::Ref<const LevelMatrix>;

StridedMatrix view_of(const AnyOrderMatrix& values) {
  return {
      values.data(), values.rows(), values.cols(), {values.outerStride(), values.innerStride()}};
}

void bind_moments(py::module_& module) {
  module.def(
      "weighted_correlation",
      [](const AnyOrderMatrix& values, const ConstVectorRef& anchor, const ConstVectorRef& unit,
         const ConstVectorRef& weights, bool centre, MatrixRef out) {
        Moments moments = weighted_correlation({view_of(values), anchor, unit}, weights, centre,
                                               out, algebra(), signal_watch());
        return std::pair(std::move(moments.mean), std::move(moments.deviation));
      },
      WithoutGil());
  module.def(
      "weighted_columns",
      [](const AnyOrderMatrix& values, const ConstVectorRef& anchor, const ConstVectorRef& unit,
         const ConstVectorRef& weights, bool centre, MatrixRef out) {
        Moments moments =
            weighted_columns({view_of(values), anchor, unit}, weights, centre, out, signal_watch());
        return std::pair(std::move(moments.mean), std::move(moments.deviation));
      },
      WithoutGil());
  module.def(
      "observed_moments",
      [](const AnyOrderMatrix& values, const ConstVectorRef& anchor, const ConstVectorRef& unit,
         const ConstVectorRef& weights, bool centre) {
        Moments moments =
            observed_moments({view_of(values), anchor, unit}, weights, centre, signal_watch());
        return std::pair(std::move(moments.mean), std::move(moments.deviation));
      },
      WithoutGil());
  module.def("symmetric_correlation", &symmetric_correlation, WithoutGil());
  module.def(
      "squared_distances",
      [](const AnyOrderMatrix& values, const ConstVectorRef& anchor, const ConstVectorRef& unit,
         const Vector& mean, const Vector& deviation, const Triplets& precision) {
        return squared_distances({view_of(values), anchor, unit}, {mean, deviation},
                                 from_triplets(precision), signal_watch());
      },
      WithoutGil());
  module.def(
      "column_shapes",
      [](const AnyOrderMatrix& values, const ConstVectorRef& anchor, const ConstVectorRef& unit,
         const ConstVectorRef& weights) {
        return column_shapes({view_of(values), anchor, unit}, weights, signal_watch());
      },
      WithoutGil());
}

void bind_missing_values(py::module_& module) {
  py::class_<Expectation>(module, "Expectation")
      .def_readonly("filled", &Expectation::filled)
      .def_readonly("distances", &Expectation::distances)
      .def_readonly("log_dets", &Expectation::log_dets)
      .def_readonly("uncertainty", &Expectation::uncertainty)
      .def_readonly("information", &Expectation::information);
  py::class_<MissingValues>(module, "MissingValues")
      .def(py::init([](const AnyOrderMatrix& values) { return MissingValues(view_of(values)); }))
      .def(
          "overlap", [](const MissingValues& missing) { return missing.overlap(algebra()); },
          WithoutGil())
      .def(
          "expect",
          [](const MissingValues& missing, const AnyOrderMatrix& values,
             const ConstVectorRef& anchor, const ConstVectorRef& unit, const Vector& mean,
             const Vector& deviation, const Triplets& precision, bool with_moments) {
            Expectation found;
            const bool definite = missing.expect({view_of(values), anchor, unit}, {mean, deviation},
                                                 from_triplets(precision), with_moments, algebra(),
                                                 signal_watch(), found);
            return definite ? std::optional(std::move(found)) : std::nullopt;
          },
          WithoutGil());
}

}  // namespace

void bind_statistics(py::module_& module) {
  bind_moments(module);
  bind_missing_values(module);
  module.def(
      "rank_columns",
      [](const AnyOrderMatrix& values) {
        ColumnRanks ranks = rank_columns(view_of(values), signal_watch());
        return std::pair(std::move(ranks.levels), std::move(ranks.centred));
      },
      WithoutGil());
  module.def(
      "kendall_tau", [](const Levels& levels) { return kendall_tau(levels, signal_watch()); },
      WithoutGil());
  module.def(
      "spearman_rho", [](const Levels& levels) { return spearman_rho(levels, signal_watch()); },
      WithoutGil());
  module.def(
      "path_centralities",
      [](const Triplets& lengths) {
        PathCentralities found = path_centralities(from_triplets(lengths), signal_watch());
        return std::pair(std::move(found.betweenness), std::move(found.closeness));
      },
      WithoutGil());
  py::class_<Histogram>(module, "Histogram")
      .def(py::init())
      .def("add_pairs", &Histogram::add_pairs, WithoutGil())
      .def("above", &Histogram::above, WithoutGil());
}

}  // namespace gslope::bindings
