#include "gslope/storage/screening.hpp"

#include <algorithm>
#include <cmath>

#include "gslope/algebra/huge_pages.hpp"
#include "gslope/algebra/kernels.hpp"

namespace gslope {
namespace {

// The allowance, as a share of the weight near which pairs are listed. A larger one lists more
// pairs at the start, and a smaller one more as W grows.
constexpr double allowed_share = 0.03;

// Pairs are listed from just below that weight, since a bin's upper edge must still be within it.
constexpr double bin_margin = 0.998;

// The forecast is from a sample, so the list may overrun its limit this many times before it fails.
constexpr Index tolerated_overrun = 2;

/// Columns for the forecast: enough to show the tail, and a small part of the whole pass.
Index probe_count(Index p) { return std::min(p, std::clamp<Index>(p / 64, 32, 256)); }

/// Wide strips multiply faster, but waste more below the diagonal and give up later.
Index strip_width(Index p) { return std::clamp<Index>(p / 16, 128, 1024); }

double term(const Penalty& penalty, Index rank) {
  return penalty.at(std::clamp<Index>(rank, 0, penalty.size() - 1));
}

/// Products of columns in single precision, which is twice as fast.
class RoughProducts {
 public:
  RoughProducts(const ConstMatrixRef& columns, const Context& context)
      : context_(context), columns_(columns.rows(), columns.cols()) {
    prefer_huge_pages(columns_);
    columns_ = columns.cast<float>();
  }

  [[nodiscard]] const Eigen::MatrixXf& columns() const { return columns_; }

  /// The error of a sum of n products of unit vectors' entries, in any order (Higham's bound).
  [[nodiscard]] double error() const {
    const double steps = static_cast<double>(columns_.rows() + 3) * std::ldexp(1.0, -24);
    return steps < 0.5 ? steps / (1.0 - steps) : infinity;
  }

  /// Calls visit(row, k, magnitude) for the products above `least` of each of the `others` with
  /// our columns from the first to before `end`.
  template <typename Visit>
  void scan(const Eigen::Ref<const Eigen::MatrixXf>& others, Index end, double least, Visit visit) {
    constexpr Index height = 1024;  // a tile that multiplies well and is still small to hold
    tile_.resize(height, others.cols());
    found_.resize(height + 1);
    for (Index first = 0; first < end; first += height) {
      context_.interrupt();
      const Index rows = std::min(height, end - first);
      context_.algebra.multiply_single(columns_.middleCols(first, rows), others,
                                       tile_.topRows(rows));
      for (Index k = 0; k < others.cols(); ++k) {
        const float* values = tile_.col(k).data();
        const Index hits = best_kernels().single.find_above(values, least, rows, found_.data());
        for (Index h = 0; h < hits; ++h) visit(first + found_[h], k, std::abs(values[found_[h]]));
      }
    }
  }

 private:
  const Context& context_;
  Eigen::MatrixXf columns_, tile_;
  std::vector<std::int32_t> found_;
};

/// From some evenly spaced columns: the weight above which pairs must be listed, and their number.
std::pair<double, double> forecast(RoughProducts& products, const Penalty& penalty, Index spare) {
  const Index p = products.columns().cols(), count = probe_count(p);
  const Index step = p / count;
  const Eigen::MatrixXf probes = products.columns()(Eigen::all, Eigen::seqN(0, count, step));
  Histogram sampled;
  const double raise = 1.0 / (1.0 - allowed_share);
  products.scan(probes, p, penalty.last() / raise, [&](Index row, Index k, double magnitude) {
    if (row != k * step) sampled.add(raise * magnitude);
  });
  const double each = 0.5 * static_cast<double>(p) / static_cast<double>(count);
  double level = term(penalty, spare), listed = 0.0;
  sampled.from_top([&](double bound, std::int64_t seen) {
    const double ahead = each * static_cast<double>(seen);
    // Pairs that are listed are counted twice, in case the sample has too few of them.
    if (bound <= level && bound <= term(penalty, spare + std::llround(ahead + listed))) return;
    listed = ahead;
    level = std::min(level, term(penalty, spare + std::llround(2.0 * ahead)));
  });
  return {level, listed};
}

}  // namespace

bool Screening::proves_rest(const Penalty& penalty, Index listed) const {
  bool holds = true;
  rest.from_top([&](double bound, std::int64_t count) {
    holds = holds && bound <= term(penalty, listed + count - 1);
  });
  return holds;
}

std::optional<Screening> screen(ConstMatrixRef columns, const Penalty& penalty, Index spare,
                                Index most_pairs, const Context& context) {
  RoughProducts products(columns, context);
  const auto [level, expected] = forecast(products, penalty, spare);
  if (expected > static_cast<double>(most_pairs)) return std::nullopt;
  Screening screening;
  screening.allowance = allowed_share * level;
  const double raise = screening.allowance + products.error();
  const double listed_from = bin_margin * level;
  const Index p = columns.cols(), width = strip_width(p);
  for (Index first = 0; first < p; first += width) {
    const Index count = std::min(width, p - first);
    products.scan(products.columns().middleCols(first, count), first + count,
                  penalty.last() - raise, [&, listed_from](Index row, Index k, double magnitude) {
                    if (row >= first + k) return;
                    if (magnitude + raise < listed_from)
                      return screening.rest.add(magnitude + raise);
                    screening.pairs.push_back({static_cast<std::int32_t>(row),
                                               static_cast<std::int32_t>(first + k), 0.0});
                  });
    if (length(screening.pairs) > tolerated_overrun * most_pairs) return std::nullopt;
    context.progress(infinity);
  }
  return screening;
}

}  // namespace gslope
