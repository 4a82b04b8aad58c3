#include "gslope/algebra/team.hpp"

#include <stdexcept>
#include <system_error>
#include <utility>

namespace gslope {

Team::~Team() {
  {
    const std::lock_guard lock(mutex_);
    dismissed_ = true;
    ++round_;
  }
  posted_.notify_all();
  for (std::thread& thread : threads_) thread.join();
}

void Team::heed(int member) const {
  if (member == 0) interrupt_();
  if (has_failed_) throw std::runtime_error("another task has failed");
}

void Team::run(Index count, const Task& task) {
  if (size_ == 1 || count == 1) {
    for (Index number = 0; number < count; ++number) {
      interrupt_();
      task(number, 0);
    }
    return;
  }
  hire();
  {
    const std::lock_guard lock(mutex_);
    task_ = &task;
    count_ = count;
    next_ = 0;
    ++round_;
  }
  posted_.notify_all();
  work(task, 0);
  {
    // A member that has not woken yet is not waited for, which keeps a crowded machine fast.
    const std::lock_guard lock(mutex_);
    task_ = nullptr;
  }
  while (busy_ > 0) std::this_thread::yield();
  has_failed_ = false;
  if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
}

void Team::hire() {
  try {
    for (int member = static_cast<int>(threads_.size()) + 1; member < size_; ++member) {
      threads_.emplace_back([this, member] { serve(member); });
    }
  } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): fewer threads will do
  }
}

void Team::serve(int member) {
  for (Index seen = 0;;) {
    // Runs follow each other faster than a sleeping thread wakes.
    constexpr int most_spins = 2000;
    for (int spin = 0; spin < most_spins && round_ == seen; ++spin) std::this_thread::yield();
    std::unique_lock lock(mutex_);
    posted_.wait(lock, [&] { return round_ != seen; });
    if (dismissed_) return;
    seen = round_;
    if (task_ == nullptr) continue;
    ++busy_;
    const Task& task = *task_;
    lock.unlock();
    work(task, member);
    --busy_;
  }
}

void Team::work(const Task& task, int member) {
  try {
    for (Index number = next_++; number < count_; number = next_++) {
      heed(member);
      task(number, member);
    }
  } catch (...) {
    const std::lock_guard lock(mutex_);
    if (!failure_) failure_ = std::current_exception();
    has_failed_ = true;
  }
}

}  // namespace gslope
