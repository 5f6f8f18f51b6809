// Storage for many short arrays that never move and are all freed together.
#pragma once

#include "fst/machine.h"

namespace wfst {

template <class T>
class Arena {
 public:
  // Never null, so that callers can let null mean "not made yet".
  T* allocate(size_t count) {
    if (count >= free_) {
      free_ = std::max(count + 1, std::clamp<size_t>(capacity_, 64, 1 << 16));
      blocks_.emplace_back(new T[free_]);
      next_ = blocks_.back().get();
      capacity_ += free_;
    }
    free_ -= count;
    next_ += count;
    return next_ - count;
  }
  size_t bytes() const { return capacity_ * sizeof(T); }

 private:
  std::vector<std::unique_ptr<T[]>> blocks_;
  T* next_ = nullptr;
  size_t free_ = 0, capacity_ = 0;
};

}  // namespace wfst
