#pragma once

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <thread>
#include <utility>

#include "gslope/types.hpp"

namespace gslope {

// Enough work to be worth waking a thread for, in a pass over a list of pairs or over a matrix.
inline constexpr Index pairs_per_task = 4096;
inline Index columns_per_task(Index rows) {
  constexpr Index entries = 65536, line = 16;  // whole cache lines, where columns become rows
  return (entries / (std::max<Index>(rows, 1) * line) + 1) * line;
}

/// Threads that share out numbered tasks. They start on first use and end with the team, which
/// lasts for one call into the core, so none is left over to be lost in a fork.
class Team {
 public:
  /// Takes the task's number, and that of the member who runs it. The caller is member zero.
  using Task = std::function<void(Index, int)>;

  /// The caller heeds `interrupt` before each of its tasks.
  explicit Team(
      int size = 1, Interrupt interrupt = [] {})
      : size_(std::max(size, 1)), interrupt_(std::move(interrupt)) {}
  ~Team();
  Team(const Team&) = delete;
  Team& operator=(const Team&) = delete;

  [[nodiscard]] int size() const { return size_; }

  /// For long tasks. It throws if the caller is interrupted, or another member's task has thrown.
  void heed(int member) const;

  /// Returns once all tasks are done. If one throws, no more begin, and that is thrown here.
  /// Any member may get any task, so results repeat only if tasks do not depend on that.
  void run(Index count, const Task& task);

  /// Runs task(begin, end, member) on the ranges of `width` that cover 0 to `count`.
  template <typename RangeTask>
  void share(Index count, Index width, const RangeTask& task) {
    if (count <= width) return task(0, count, 0);
    run((count + width - 1) / width, [&](Index number, int member) {
      task(number * width, std::min(count, (number + 1) * width), member);
    });
  }

 private:
  void hire();
  void serve(int member);
  void work(const Task& task, int member);

  int size_;
  Interrupt interrupt_;
  std::vector<std::thread> threads_;
  std::mutex mutex_;
  std::condition_variable posted_;
  const Task* task_ = nullptr;  // null between runs
  Index count_ = 0;
  std::exception_ptr failure_;
  bool dismissed_ = false;
  std::atomic<Index> next_{0}, round_{0};
  std::atomic<int> busy_{0};
  std::atomic<bool> has_failed_{false};
};

}  // namespace gslope
