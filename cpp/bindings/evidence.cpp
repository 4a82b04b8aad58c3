#include "gslope/evidence/evidence.hpp"

#include <optional>

#include "module.hpp"

namespace gslope::bindings {

void bind_evidence(py::module_& module) {
  module.def(
      "weigh_evidence",
      [](const ConstMatrixRef& sample, double n_samples, const std::optional<RoleArray>& roles,
         int most_steps, double faintest_candidate, int threads, const py::object& progress) {
        if (sample.rows() != sample.cols() || (roles && roles->size() != sample.size())) {
          throw std::invalid_argument("the correlations and the roles must be p x p");
        }
        const auto* known = roles ? reinterpret_cast<const PairRole*>(roles->data()) : nullptr;
        const Context context{algebra(), threads, signal_watch(), reporter(progress)};
        const ReleasedGil released;
        Evidence found =
            weigh_evidence(sample, n_samples, known, {most_steps, faintest_candidate}, context);
        return std::tuple(std::move(found.probability), std::move(found.estimate),
                          std::move(found.standard_error), found.steps, found.settled);
      });
}

}  // namespace gslope::bindings
