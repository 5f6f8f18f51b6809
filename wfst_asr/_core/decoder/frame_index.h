// A hash map from triples of integers to positions, emptied every frame in constant time.
#pragma once

#include "fst/key_table.h"

namespace wfst {

class FrameIndex {
 public:
  // Uses no more of its memory than the last frame needed, so as to stay in the cache.
  void clear() {
    if (size_ < mask_ / 64 && mask_ >= kLeastSlots) mask_ /= 2;
    size_ = 0;
    if (++round_ == 0) *this = FrameIndex();
  }

  // The position of `key`, which is `position` if it is new.
  int32_t find_or_add(Key key, int32_t position) {
    if (size_ > mask_ / 4) grow();
    Slot& slot = slot_for(key);
    if (slot.round != round_) {
      slot = {key, position, round_};
      ++size_;
    }
    return slot.position;
  }

 private:
  static constexpr size_t kLeastSlots = 256;
  struct Slot {
    Key key;
    int32_t position;
    uint32_t round;
  };

  Slot& slot_for(Key key) {
    for (size_t at = hash_key(key);; ++at) {
      Slot& slot = slots_[at & mask_];
      if (slot.round != round_ || slot.key == key) return slot;
    }
  }
  [[gnu::noinline]] void grow() {
    moved_.clear();
    for (size_t at = 0; at <= mask_; ++at)
      if (slots_[at].round == round_) {
        moved_.push_back(slots_[at]);
        slots_[at].round = 0;
      }
    mask_ = 2 * mask_ + 1;
    if (slots_.size() <= mask_) slots_.resize(mask_ + 1);
    for (const Slot& slot : moved_) slot_for(slot.key) = slot;
  }

  std::vector<Slot> slots_ = std::vector<Slot>(kLeastSlots), moved_;
  size_t mask_ = kLeastSlots - 1, size_ = 0;
  uint32_t round_ = 1;
};

}  // namespace wfst
