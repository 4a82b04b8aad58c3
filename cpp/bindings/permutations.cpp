#include "gslope/permutations/jackknife.hpp"
#include "gslope/permutations/permute.hpp"
#include "module.hpp"

namespace gslope::bindings {

void bind_permutations(py::module_& module) {
  py::class_<Permuted>(module, "Permuted")
      .def_readonly("estimate", &Permuted::estimate)
      .def_readonly("information", &Permuted::information)
      .def_readonly("statistic", &Permuted::statistic)
      .def_readonly("mean_statistic", &Permuted::mean_statistic)
      .def_readonly("pooled_ranks", &Permuted::pooled_ranks)
      .def_readonly("node_exceedances", &Permuted::node_exceedances)
      .def_readonly("sum_exceedances", &Permuted::sum_exceedances)
      .def_readonly("max_exceedances", &Permuted::max_exceedances)
      .def_readonly("signs", &Permuted::signs)
      .def_readonly("strength_exceedances", &Permuted::strength_exceedances);
  py::class_<EdgeSigns>(module, "EdgeSigns").def(py::init<Vector, Vector>());
  py::class_<GroupedRows>(module, "GroupedRows")
      .def(py::init(
          [](const ConstMatrixRef& rows, Variables sizes, Variables groups, Variables blocks) {
            const ReleasedGil released;
            return GroupedRows(rows, {std::move(sizes), std::move(groups), std::move(blocks)},
                               algebra());
          }))
      .def("added_by_draws",
           [](const GroupedRows& rows, const std::vector<Variables>& neighbours) {
             const Interrupt interrupt = signal_watch();
             const ReleasedGil released;
             return added_by_draws(rows, neighbours, interrupt);
           })
      .def("jackknife",
           [](const GroupedRows& rows, const std::vector<Variables>& neighbours) {
             const Interrupt interrupt = signal_watch();
             const ReleasedGil released;
             Jackknifed found = jackknife(rows, neighbours, interrupt);
             return std::tuple(std::move(found.estimate), std::move(found.variance),
                               std::move(found.information));
           })
      .def("permute", [](const GroupedRows& rows, std::vector<Variables> neighbours, Vector weights,
                         Vector scales, Vector excess, std::optional<EdgeSigns> signs, Index count,
                         std::uint64_t seed, int threads, const py::object& progress) {
        const Context context{algebra(), threads, signal_watch(), reporter(progress)};
        const ReleasedGil released;
        return permute(rows,
                       {std::move(neighbours), std::move(weights), std::move(scales),
                        std::move(excess), std::move(signs)},
                       count, seed, context);
      });
}

}  // namespace gslope::bindings
