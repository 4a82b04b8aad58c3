#include "gslope/storage/sparse_covariance.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "gslope/algebra/sparse_columns.hpp"

namespace gslope {
namespace {

template <typename Items>
auto first_from(Items& items, Index row) {
  return std::partition_point(items.begin(), items.end(),
                              [row](const auto& item) { return item.row < row; });
}

}  // namespace

SparseCovariance::SparseCovariance(const Correlations& sample, const Penalty& penalty,
                                   const Screening& screening, double negligible,
                                   Index most_entries)
    : sample_(sample),
      penalty_(penalty),
      screening_(screening),
      negligible_(negligible),
      most_entries_(most_entries),
      ones_(Vector::Ones(sample.size())),
      order_(sample.size()),
      entries_(sample.size()),
      listed_(sample.size()),
      predicted_(sample.size()),
      places_(sample.size(), -1),
      noted_(sample.size()) {
  std::iota(order_.begin(), order_.end(), 0);
  // Few columns stay shorter, and growing from nothing takes five allocations.
  constexpr Index first_room = 32;
  for (std::vector<Entry>& column : entries_) column.reserve(first_room);
  for (std::vector<Listed>& column : listed_) column.reserve(first_room / 2);
  for (const auto& [row, col, value] : screening.pairs) list(col, add_entry(row, col, 0.0), value);
  prove_rest();
}

std::int32_t SparseCovariance::add_entry(std::int32_t row, std::int32_t col, double value) {
  entry_count_ += 2;
  if (entry_count_ > most_entries_) throw Outgrown{false};
  const auto place = static_cast<std::int32_t>(entries_[col].size());
  entries_[col].push_back({row, static_cast<std::int32_t>(entries_[row].size()), value});
  entries_[row].push_back({col, place, value});
  return place;
}

void SparseCovariance::list(std::int32_t col, std::int32_t entry, double sample) {
  const auto [row, mirror, value] = entries_[col][entry];
  listed_[col].insert(first_from(listed_[col], row), {row, entry, sample});
  listed_[row].insert(first_from(listed_[row], col), {col, mirror, sample});
  ++listed_count_;
}

void SparseCovariance::list_if_new(std::int32_t col, std::int32_t entry) {
  const std::int32_t row = entries_[col][entry].row;
  const auto place = first_from(listed_[col], row);
  if (place != listed_[col].end() && place->row == row) return;
  list(col, entry, sample_(row, col));
}

const SparseCovariance::Listed& SparseCovariance::find(Index row, Index col) const {
  const auto place = first_from(listed_[col], row);
  if (place == listed_[col].end() || place->row != row) throw std::logic_error("an unlisted pair");
  return *place;
}

std::vector<PairValue> SparseCovariance::listed_pairs() const {
  std::vector<PairValue> pairs;
  for (std::int32_t col = 0; col < length(listed_); ++col) {
    for (const auto& [row, entry, value] : listed_[col]) {
      if (row < col) pairs.push_back({row, col, value});
    }
  }
  return pairs;
}

double SparseCovariance::sample(Index row, Index col) const { return find(row, col).sample; }

double SparseCovariance::covariance(Index row, Index col) const {
  return entries_[col][find(row, col).entry].value;
}

void SparseCovariance::read_dual(Index col, Accumulator& out) const {
  out.clear();
  for (const auto& [row, entry, value] : listed_[col]) {
    if (row < col) out.at(row) = entries_[col][entry].value - value;
  }
}

void SparseCovariance::combine(const std::int32_t* columns, const double* factors, Index count,
                               Accumulator& out) const {
  out.clear();
  for (Index k = 0; k < count; ++k) {
    out.at(columns[k]) += factors[k];
    out.add_multiple(factors[k], entries_[columns[k]]);
  }
}

Residual SparseCovariance::residual(const std::vector<PairValue>& changes,
                                    const SparseSymmetric& precision, Team& team) const {
  const auto combination = [this](const Variables& columns, const double* factors,
                                  Accumulator& out) {
    combine(columns.data(), factors, length(columns), out);
  };
  return residual_by_columns(combination, changes, precision, team);
}

bool SparseCovariance::start_cold(const LeadingMagnitudes& /*ranked*/, double /*share*/) {
  for (std::vector<Entry>& column : entries_) {
    for (Entry& entry : column) entry.value = 0.0;
  }
  return false;
}

Index SparseCovariance::begin_sweep(Index /*coefficients*/, bool /*singly*/) {
  left_out_ = 0.0;
  return 1;
}

Lasso& SparseCovariance::gather(Index col, const Variables& variables, int /*member*/) {
  lasso_.resize(length(variables));
  auto gram = lasso_.gram();
  gram.setIdentity();
  for (std::int32_t a = 0; a < length(variables); ++a) places_[variables[a]] = a;
  for (Index a = 0; a < length(variables); ++a) {
    lasso_.targets()[a] = sample(variables[a], col);
    if (a + 1 == length(variables)) break;  // the others have filled its column
    for (const Entry& entry : entries_[variables[a]]) {
      const Index b = places_[entry.row];
      if (b >= 0) gram(a, b) = gram(b, a) = entry.value;
    }
  }
  for (const std::int32_t variable : variables) places_[variable] = -1;
  return lasso_;
}

void SparseCovariance::predict(const Variables& columns, const Regressions& regressions) {
  const Regression& regression = regressions[columns[0]];
  combine(regression.variables.data(), regression.coefficients.data(), length(regression.variables),
          predicted_);
}

void SparseCovariance::find_violators(Index col, bool predicted, const Vector& bounds,
                                      double /*least*/, double slack, std::vector<Violator>& found,
                                      int /*member*/) {
  found.clear();
  for (const auto& [row, entry, value] : listed_[col]) {
    const double own = predicted ? predicted_[row] : entries_[col][entry].value;
    const double excess = std::abs(own - value) - bounds[row];
    if (excess > slack) found.push_back({row, excess});
  }
}

// The long loops only note what needs more work, which keeps them free of calls and branches.
double SparseCovariance::accept(const Variables& panel, const Regressions& /*regressions*/) {
  const std::int32_t col = panel[0];
  const double allowance = screening_.allowance;
  double* fresh = predicted_.data();  // each value is zeroed once it has been taken
  fresh[col] = 0.0;
  double change = 0.0, left_out = 0.0;
  Index outgrown = 0;
  for (std::int32_t k = 0; k < length(entries_[col]); ++k) {
    Entry& entry = entries_[col][k];
    const double value = std::exchange(fresh[entry.row], 0.0), before = entry.value;
    change += (value - before) * (value - before);
    entry.value = entries_[entry.row][entry.mirror].value = value;
    noted_[outgrown] = k;
    outgrown += static_cast<Index>((std::abs(value) > allowance) > (std::abs(before) > allowance));
  }
  Index noted = outgrown;
  for (const std::int32_t row : predicted_.listed_rows()) {
    const bool is_kept = std::abs(fresh[row]) > negligible_;
    left_out += static_cast<double>(!is_kept) * fresh[row] * fresh[row];
    noted_[noted] = row;
    noted += static_cast<Index>(is_kept);
  }
  left_out_ += left_out;
  for (Index k = 0; k < outgrown; ++k) list_if_new(col, noted_[k]);
  for (Index k = outgrown; k < noted; ++k) {
    const std::int32_t row = noted_[k], entry = add_entry(row, col, fresh[row]);
    change += fresh[row] * fresh[row];
    if (std::abs(fresh[row]) > allowance) list_if_new(col, entry);
  }
  return change;
}

void SparseCovariance::prove_rest() {
  if (listed_count_ > proven_count_ && !screening_.proves_rest(penalty_, listed_count_)) {
    throw Outgrown{true};
  }
  proven_count_ = listed_count_;
}

double SparseCovariance::resolution() const {
  return negligible_ * negligible_ * static_cast<double>(length(entries_));
}

bool SparseCovariance::refine() {
  // Each refinement cuts the squared entries that are left out about tenfold; a bolder one fills W
  // in for nothing.
  constexpr double refinement = 3.0;
  constexpr double finest = 1e-12;  // below it, what is left out is not what holds the gap up
  negligible_ /= refinement;
  return negligible_ > finest;
}

}  // namespace gslope
