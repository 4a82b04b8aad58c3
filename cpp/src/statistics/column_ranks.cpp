#include "gslope/statistics/column_ranks.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <limits>
#include <numeric>
#include <stdexcept>

namespace gslope {
namespace {

struct Cell {
  std::uint32_t key;
  std::int32_t row;
};

constexpr unsigned digit_bits = 8, key_digits = 3, key_bits = digit_bits * key_digits;

/// The leading bits of a float, in an encoding that never falls as the value rises.
std::uint32_t key_of(double value) {
  constexpr double largest = std::numeric_limits<float>::max();
  const float rounded = static_cast<float>(std::clamp(value, -largest, largest)) + 0.0F;  // no -0
  std::uint32_t bits = 0;
  std::memcpy(&bits, &rounded, sizeof bits);
  return (bits ^ ((0U - (bits >> 31U)) | 0x80000000U)) >> (32U - key_bits);
}

void radix_sort(std::vector<Cell>& cells, std::vector<Cell>& spare) {
  using Counts = std::array<std::uint32_t, 1U << digit_bits>;
  const auto digit = [](Cell cell, unsigned place) {
    return static_cast<std::uint8_t>(cell.key >> (place * digit_bits));
  };
  std::array<Counts, key_digits> starts{};
  for (const Cell cell : cells) {
    for (unsigned place = 0; place < key_digits; ++place) ++starts[place][digit(cell, place)];
  }
  spare.resize(cells.size());
  for (unsigned place = 0; place < key_digits; ++place) {
    Counts& next = starts[place];
    std::exclusive_scan(next.begin(), next.end(), next.begin(), 0U);
    for (const Cell cell : cells) spare[next[digit(cell, place)]++] = cell;
    cells.swap(spare);
  }
}

/// Calls visit(begin, end) for each longest run of cells that are alike.
template <typename Alike, typename Visit>
void for_runs(std::vector<Cell>& cells, Alike alike, Visit visit) {
  for (auto begin = cells.begin(), end = begin; begin != cells.end(); begin = end) {
    end = std::find_if(begin + 1, cells.end(), [&](Cell cell) { return !alike(*begin, cell); });
    visit(begin, end);
  }
}

/// The cells that are not NaN, in order. Short keys settle nearly all of it without a comparison.
void sort_column(const Vector& column, std::vector<Cell>& cells, std::vector<Cell>& spare) {
  // Keys of the differences from one value lose no digits to a large offset.
  const auto finite =
      std::find_if(column.begin(), column.end(), [](double each) { return std::isfinite(each); });
  const double origin = finite == column.end() ? 0.0 : *finite;
  cells.resize(column.size());
  Index count = 0;
  for (std::int32_t row = 0; row < column.size(); ++row) {
    if (!std::isnan(column[row])) cells[count++] = {key_of(column[row] - origin), row};
  }
  cells.resize(count);
  radix_sort(cells, spare);
  const auto is_below = [&](Cell a, Cell b) { return column[a.row] < column[b.row]; };
  for_runs(
      cells, [](Cell a, Cell b) { return a.key == b.key; },
      [&](auto begin, auto end) {
        if (!std::is_sorted(begin, end, is_below)) std::sort(begin, end, is_below);
      });
}

}  // namespace

ColumnRanks rank_columns(const StridedMatrix& values, const Interrupt& interrupt) {
  const Index n = values.rows(), p = values.cols();
  if (n > std::numeric_limits<std::int32_t>::max()) {
    throw std::invalid_argument("the table has too many rows to be ranked");
  }
  ColumnRanks ranks{LevelMatrix::Constant(n, p, -1), Matrix::Constant(n, p, std::nan(""))};
  std::vector<Cell> cells, spare;
  Vector column(n);
  for (Index col = 0; col < p; ++col) {
    interrupt();
    column = values.col(col);
    sort_column(column, cells, spare);
    std::int32_t level = 0;
    for_runs(
        cells, [&](Cell a, Cell b) { return column[a.row] == column[b.row]; },
        [&](auto begin, auto end) {
          const auto below_less_above = (begin - cells.begin()) - (cells.end() - end);
          for (auto cell = begin; cell != end; ++cell) {
            ranks.levels(cell->row, col) = level;
            ranks.centred(cell->row, col) = 0.5 * static_cast<double>(below_less_above);
          }
          ++level;
        });
  }
  return ranks;
}

}  // namespace gslope
