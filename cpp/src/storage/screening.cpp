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

/// A pass over S. If that is factored, its entries are products in single precision, which is twice
/// as fast.
class Scanner {
 public:
  Scanner(const Correlations& sample, const Context& context) : sample_(sample), context_(context) {
    if (!sample.is_factored) return;
    columns_.resize(sample.matrix.rows(), sample.size());
    prefer_huge_pages(columns_);
    columns_ = sample.matrix.cast<float>();
  }

  /// The error of a sum of n products of unit vectors' entries, in any order (Higham's bound).
  [[nodiscard]] double error() const {
    const double steps = static_cast<double>(columns_.rows() + 3) * std::ldexp(1.0, -24);
    return steps < 0.5 ? steps / (1.0 - steps) : infinity;
  }

  /// Calls visit(row, col, magnitude) for the entries above `least` in the rows before `end`, in
  /// `count` columns that lie `step` apart.
  template <typename Visit>
  void scan(Index left, Index step, Index count, Index end, double least, Visit visit) {
    constexpr Index height = 1024;  // a tile that multiplies well and is still small to hold
    found_.resize(height + 1);
    const auto search = [&](auto find_above, const auto* values, Index top, Index rows, Index col) {
      const Index hits = find_above(values, least, rows, found_.data());
      for (Index h = 0; h < hits; ++h) visit(top + found_[h], col, std::abs(values[found_[h]]));
    };
    for (Index top = 0; top < end; top += height) {
      context_.interrupt();
      const Index rows = std::min(height, end - top), n = columns_.rows();
      if (sample_.is_factored) {
        tile_.resize(height, count);
        const Eigen::Map<const Eigen::MatrixXf, 0, Eigen::OuterStride<>> others(
            columns_.col(left).data(), n, count, Eigen::OuterStride<>(step * n));
        context_.algebra.multiply_single(columns_.middleCols(top, rows), others,
                                         tile_.topRows(rows));
      }
      for (Index k = 0, col = left; k < count; ++k, col += step) {
        if (sample_.is_factored) {
          search(best_kernels().single.find_above, tile_.col(k).data(), top, rows, col);
        } else {
          search(best_kernels().find_above, sample_.matrix.col(col).data() + top, top, rows, col);
        }
      }
    }
  }

 private:
  const Correlations& sample_;
  const Context& context_;
  Eigen::MatrixXf columns_, tile_;
  std::vector<std::int32_t> found_;
};

/// From some evenly spaced columns: the weight above which pairs must be listed, and their number.
std::pair<double, double> forecast(Scanner& scanner, Index p, const Penalty& penalty, Index spare) {
  const Index count = probe_count(p);
  Histogram sampled;
  const double raise = 1.0 / (1.0 - allowed_share);
  scanner.scan(0, p / count, count, p, penalty.last() / raise,
               [&](Index row, Index col, double magnitude) {
                 if (row != col) sampled.add(raise * magnitude);
               });
  const double each = 0.5 * static_cast<double>(p) / static_cast<double>(count);
  double level = penalty.at(spare), listed = 0.0;
  sampled.from_top([&](double bound, std::int64_t seen) {
    const double ahead = each * static_cast<double>(seen);
    // Pairs that are listed are counted twice, in case the sample has too few of them.
    if (bound <= level && bound <= penalty.at(spare + std::llround(ahead + listed))) return;
    listed = ahead;
    level = std::min(level, penalty.at(spare + std::llround(2.0 * ahead)));
  });
  return {level, listed};
}

}  // namespace

bool Screening::proves_rest(const Penalty& penalty, Index listed) const {
  bool holds = true;
  rest.from_top([&](double bound, std::int64_t count) {
    holds = holds && bound <= penalty.at(listed + count - 1);
  });
  return holds;
}

std::optional<Screening> screen(const Correlations& sample, const Penalty& penalty, Index spare,
                                Index most_pairs, const Context& context) {
  const Index p = sample.size(), width = strip_width(p);
  Scanner scanner(sample, context);
  const auto [level, expected] = forecast(scanner, p, penalty, spare);
  if (expected > static_cast<double>(most_pairs)) return std::nullopt;
  Screening screening;
  screening.allowance = allowed_share * level;
  const double raise = screening.allowance + scanner.error();
  const double listed_from = bin_margin * level;
  for (Index first = 0; first < p; first += width) {
    const Index count = std::min(width, p - first);
    scanner.scan(first, 1, count, first + count, penalty.last() - raise,
                 [&, listed_from](Index row, Index col, double magnitude) {
                   if (row >= col) return;
                   if (magnitude + raise < listed_from)
                     return screening.rest.add(magnitude + raise);
                   screening.pairs.push_back(
                       {static_cast<std::int32_t>(row), static_cast<std::int32_t>(col), magnitude});
                 });
    if (length(screening.pairs) > tolerated_overrun * most_pairs) return std::nullopt;
    context.progress(infinity);
  }
  return screening;
}

}  // namespace gslope
