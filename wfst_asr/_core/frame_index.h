// A hash map from pairs of integers to positions, emptied every frame in constant time.
#pragma once

#include "key_table.h"

namespace wfst {

class FrameIndex {
 public:
  void clear() {
    size_ = 0;
    if (++round_ == 0) *this = FrameIndex();
  }

  // The position of (a, b), which is `position` if the pair is new.
  int32_t find_or_add(int32_t a, int32_t b, int32_t position) {
    if (size_ > mask_ / 4) grow();
    Slot& slot = slot_for(a, b);
    if (slot.round != round_) {
      slot = {a, b, position, round_};
      ++size_;
    }
    return slot.position;
  }

 private:
  struct Slot {
    int32_t a, b, position;
    uint32_t round;
  };

  Slot& slot_for(int32_t a, int32_t b) {
    for (size_t at = hash_pair(a, b);; ++at) {
      Slot& slot = slots_[at & mask_];
      if (slot.round != round_ || (slot.a == a && slot.b == b)) return slot;
    }
  }
  void grow() {
    const std::vector<Slot> old = std::exchange(slots_, std::vector<Slot>(2 * slots_.size()));
    mask_ = slots_.size() - 1;
    for (const Slot& slot : old)
      if (slot.round == round_) slot_for(slot.a, slot.b) = slot;
  }

  std::vector<Slot> slots_ = std::vector<Slot>(256);
  size_t mask_ = 255, size_ = 0;
  uint32_t round_ = 1;
};

}  // namespace wfst
