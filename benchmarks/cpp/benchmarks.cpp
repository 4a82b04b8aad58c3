#include <benchmark/benchmark.h>

#include "gslope/algebra/eigen_update.hpp"
#include "gslope/penalty/sorted_l1.hpp"
#include "gslope/problem/certificate.hpp"
#include "gslope/problem/pair_split.hpp"
#include "gslope/solvers/coordinate/sweep.hpp"
#include "gslope/solvers/solve.hpp"
#include "gslope/storage/dense_covariance.hpp"
#include "workload.hpp"

namespace gslope::benchmarks {
namespace {

struct Workload {
  explicit Workload(Index p)
      : sample(sector_correlation(p)),
        penalty(falling_penalty(p * (p - 1) / 2)),
        problem{p, penalty},
        dual(p, p) {}

  Result run(const Settings& settings) {
    return solve(sample, problem, settings, {lapack()}, dual);
  }

  Matrix sample;
  Penalty penalty;
  Problem problem;
  Matrix dual;
};

/// `spread` is the values' standard deviation: at 0.045 about 5% need sorting, at 1 nearly all.
void prox(benchmark::State& state, double spread) {
  const Vector values = spread * normal_vector(state.range(0));
  const Penalty penalty = falling_penalty(values.size());
  for ([[maybe_unused]] auto round : state) {
    benchmark::DoNotOptimize(prox_sorted_l1(values, penalty));
  }
  state.SetItemsProcessed(state.iterations() * values.size());
}

void eigen_update(benchmark::State& state, const LinearAlgebra& algebra) {
  const Matrix sample = sector_correlation(state.range(0));
  Matrix target = sample, out = sample;
  EigenUpdate update(algebra);
  for ([[maybe_unused]] auto round : state) {
    target = -sample;
    if (!update.apply(target, 1.0, out)) state.SkipWithError("the decomposition failed");
  }
}

/// The fourth sweep of a solve, by which the active sets have their final size.
void sweep(benchmark::State& state, const Kernels* kernels) {
  if (kernels == nullptr) {
    state.SkipWithError("this processor lacks AVX2");
    return;
  }
  Workload work(state.range(0));
  const SparseSymmetric start = work.run({Solver::coordinate, 1e-8, 3}).precision;
  Matrix mixed = work.dual;
  for (const auto& [row, col, value] : start.pairs) mixed(row, col) += 0.3 * value;
  Team team;
  PairSplit pairs(work.problem, team);
  std::vector<PairValue> unused;
  pairs.split(reader_of(mixed), 0.3, unused);
  DenseCovariance<float> covariance(work.sample, work.problem, false, team, *kernels);
  Sweep columns(work.problem, covariance, team);
  columns.set_weights(pairs.weights(), pairs.default_weight());
  for ([[maybe_unused]] auto round : state) {
    state.PauseTiming();
    covariance.set_dual(work.dual);
    columns.start_from(start);
    state.ResumeTiming();
    if (!columns.run(1e-4)) state.SkipWithError("the sweep lost definiteness");
  }
}

void certificate(benchmark::State& state) {
  Workload work(state.range(0));
  const SparseSymmetric precision = work.run({}).precision;
  Team team;
  DenseCovariance<double> point(work.sample, work.problem, false, team);
  point.set_dual(work.dual);
  const Settings settings;
  const Context context{lapack()};
  Certificate judge(work.problem, settings, context, team);
  for ([[maybe_unused]] auto round : state) {
    judge.offer_primal(precision, point);
    judge.offer_dual(point, {});
  }
  if (!(judge.gap() < infinity)) state.SkipWithError("no bound was found");
}

void whole_solve(benchmark::State& state, Solver solver) {
  Workload work(state.range(0));
  Result result;
  for ([[maybe_unused]] auto round : state) result = work.run({solver});
  if (result.status != Status::converged) state.SkipWithError("the solve did not converge");
  state.counters["steps"] = result.iterations;
  state.counters["edges"] = static_cast<double>(result.precision.pairs.size());
}

void lengths(benchmark::internal::Benchmark* run) {
  run->RangeMultiplier(100)->Range(1'000, 10'000'000)->Unit(benchmark::kMillisecond);
}

void sizes(benchmark::internal::Benchmark* run) {
  run->Arg(100)->Arg(300)->Arg(1000)->Unit(benchmark::kMillisecond);
}

const LinearAlgebra eigen_algebra;

BENCHMARK_CAPTURE(prox, sparse, 0.045)->Apply(lengths);
BENCHMARK_CAPTURE(prox, dense, 1.0)->Apply(lengths);
BENCHMARK_CAPTURE(eigen_update, eigen, eigen_algebra)->Apply(sizes);
BENCHMARK_CAPTURE(eigen_update, lapack, lapack())->Apply(sizes);
BENCHMARK_CAPTURE(sweep, portable, &portable_kernels())->Apply(sizes);
BENCHMARK_CAPTURE(sweep, avx2, avx2_kernels())->Apply(sizes);
BENCHMARK(certificate)->Apply(sizes);
BENCHMARK_CAPTURE(whole_solve, automatic, Solver::automatic)->Apply(sizes);
BENCHMARK_CAPTURE(whole_solve, admm, Solver::admm)->Apply(sizes);

}  // namespace
}  // namespace gslope::benchmarks
