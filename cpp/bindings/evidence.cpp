#include "gslope/evidence/evidence.hpp"

#include <optional>

#include "gslope/draws/chains.hpp"
#include "gslope/draws/group_chain.hpp"
#include "module.hpp"

namespace gslope::bindings {
namespace {

using Roles = std::optional<RoleArray>;
using Variances = std::optional<Eigen::MatrixXf>;
using Strip = py::array_t<float, py::array::f_style | py::array::forcecast>;

/// The roles, which are symmetric, must outlive the result.
Premises premises_of(Index p, double n_samples, const Roles& roles, StripReader variances) {
  if (roles && roles->size() != p * p) throw std::invalid_argument("the roles must be p x p");
  return {n_samples, roles ? reinterpret_cast<const PairRole*>(roles->data()) : nullptr,
          std::move(variances)};
}

/// `strip` is None, or takes the ends of a range of columns and returns them down to the diagonal.
/// It must outlive the result.
StripReader strips_from(const py::object& strip) {
  if (strip.is_none()) return nullptr;
  return [&strip](Index first, Eigen::Ref<Eigen::MatrixXf> out) {
    const py::gil_scoped_acquire gil;
    const Strip values = strip(first, first + out.cols());
    if (values.size() != out.size()) throw std::logic_error("the strip has another shape");
    out = Eigen::MatrixXf::Map(values.data(), out.rows(), out.cols());
  };
}

/// The matrix must outlive the result.
StripReader strips_of(const Variances& matrix, Index p) {
  if (!matrix) return nullptr;
  if (matrix->size() != p * p) throw std::invalid_argument("the variances must be p x p");
  return [&matrix](Index first, Eigen::Ref<Eigen::MatrixXf> out) {
    out = matrix->block(0, first, out.rows(), out.cols());
  };
}

/// Chains that keep their premises alive.
struct HeldChains {
  HeldChains(const Eigen::Ref<const Eigen::MatrixXf>& cells, std::vector<bool> are_levels,
             double nu, Eigen::ArrayXf quantiles, double n_samples, Roles given_roles,
             Variances given_variances, double faintest_candidate,
             const std::array<std::uint64_t, 2>& seeds)
      : roles(std::move(given_roles)),
        variances(std::move(given_variances)),
        chains({cells, std::move(are_levels), nu, std::move(quantiles)},
               premises_of(cells.cols(), n_samples, roles, strips_of(variances, cells.cols())),
               faintest_candidate, seeds) {}

  Roles roles;
  Variances variances;
  Chains chains;
};

void bind_chains(py::module_& module) {
  py::class_<HeldChains>(module, "Chains")
      .def(py::init<const Eigen::Ref<const Eigen::MatrixXf>&, std::vector<bool>, double,
                    Eigen::ArrayXf, double, Roles, Variances, double,
                    const std::array<std::uint64_t, 2>&>())
      .def("restart_evidence",
           [](HeldChains& held, double share) { held.chains.restart_evidence(share); })
      .def("draw", [](HeldChains& held, int draws, int threads, const py::object& progress) {
        const Context context{algebra(), threads, signal_watch(), reporter(progress)};
        const ReleasedGil released;
        Round round = held.chains.draw(draws, context);
        std::vector<std::array<Matrix, 6>> sums;
        sums.reserve(round.sums.size());
        for (DrawSums& each : round.sums) {
          sums.push_back({std::move(each.probability), std::move(each.estimate),
                          std::move(each.squared_estimate), std::move(each.variance),
                          std::move(each.assumed), std::move(each.correlation)});
        }
        return std::pair(std::move(sums), std::move(round.information));
      });
}

void bind_group_chain(py::module_& module) {
  module.def(
      "complete_groups", [](const std::vector<Eigen::MatrixXf>& cells,
                            const std::vector<std::vector<bool>>& are_levels, double nu,
                            const Eigen::ArrayXf& quantiles, double n_samples, const Roles& roles,
                            double faintest_candidate, const std::array<int, 3>& draws,
                            std::uint64_t seed, const py::object& progress) {
        std::vector<Observed> groups;
        groups.reserve(cells.size());
        for (const Eigen::MatrixXf& each : cells)
          groups.push_back({each, are_levels.at(groups.size()), nu, quantiles});
        const Premises premises = premises_of(cells.at(0).cols(), n_samples, roles, nullptr);
        const Context context{algebra(), 1, signal_watch(), reporter(progress)};
        const ReleasedGil released;
        const Schedule schedule{draws[0], draws[1], draws[2]};
        std::vector<std::pair<std::vector<Matrix>, Matrix>> completed;
        for (CompletedGroup& each :
             complete_groups(groups, premises, faintest_candidate, schedule, seed, context)) {
          completed.emplace_back(std::move(each.rows), std::move(each.information));
        }
        return completed;
      });
}

}  // namespace

void bind_evidence(py::module_& module) {
  module.def("weigh_evidence", [](const ConstMatrixRef& sample, bool is_factored, double n_samples,
                                  const Roles& roles, const py::object& variances, int most_steps,
                                  double faintest_candidate, bool lists_all, int threads,
                                  const py::object& progress) {
    if (!is_factored && sample.rows() != sample.cols()) {
      throw std::invalid_argument("the sample must be p x p");
    }
    const Premises premises = premises_of(sample.cols(), n_samples, roles, strips_from(variances));
    const EvidenceSettings settings{most_steps, faintest_candidate, lists_all};
    const Context context{algebra(), threads, signal_watch(), reporter(progress)};
    const ReleasedGil released;
    Evidence found = weigh_evidence({sample, is_factored}, premises, settings, context);
    const auto indices = [](const Variables& each) -> VectorOf<std::int32_t> {
      return VectorOf<std::int32_t>::Map(each.data(), length(each));
    };
    UnlistedEvidence& rest = found.unlisted;
    return std::tuple(
        std::tuple(indices(found.rows), indices(found.cols), std::move(found.probability),
                   std::move(found.estimate), std::move(found.standard_error)),
        std::tuple(std::move(rest.left), std::move(rest.right), std::move(rest.shares),
                   std::move(rest.information), rest.caution, std::move(rest.sizes),
                   std::move(rest.counts), std::move(rest.probability)),
        found.steps, found.settled);
  });
  bind_chains(module);
  bind_group_chain(module);
}

}  // namespace gslope::bindings
