// Gives triples of integers consecutive numbers: the state table of the lazy machines.
#pragma once

#include "fst/machine.h"

namespace wfst {

struct Key {
  int32_t a, b, c;
  bool operator==(const Key& other) const { return a == other.a && b == other.b && c == other.c; }
};

inline uint32_t hash_pair(int32_t a, int32_t b) {
  uint64_t bits = (uint64_t(uint32_t(a)) << 32 | uint32_t(b)) * 0x9E3779B97F4A7C15ull;
  return uint32_t((bits ^ bits >> 32) * 0xD6E8FEB86659FD93ull >> 32);
}

inline uint32_t hash_key(Key key) { return hash_pair(key.a ^ (key.c * 0x2C1B3C6Du), key.b); }

// Open addressing, at most half full. Slots keep the hash, so a miss reads no key.
class KeyTable {
 public:
  int32_t size() const { return int32_t(keys_.size()); }
  size_t bytes() const { return keys_.size() * sizeof(Key) + slots_.size() * sizeof(Slot); }
  Key operator[](int32_t id) const { return keys_[id]; }

  // Starts to fetch the memory that number(key) will read.
  void prefetch(Key key) const { __builtin_prefetch(&slots_[hash_key(key) & (slots_.size() - 1)]); }

  int32_t number(Key key) {
    const uint32_t code = hash_key(key);
    const size_t mask = slots_.size() - 1;
    size_t at = code & mask;
    for (; slots_[at].id != kNone; at = (at + 1) & mask)
      if (slots_[at].code == code && keys_[slots_[at].id] == key) return slots_[at].id;
    slots_[at] = {code, size()};
    keys_.push_back(key);
    if (2 * keys_.size() > slots_.size()) grow();
    return size() - 1;
  }

 private:
  struct Slot {
    uint32_t code = 0;
    int32_t id = kNone;
  };

  void grow() {
    std::vector<Slot> larger(2 * slots_.size());
    const size_t mask = larger.size() - 1;
    for (const Slot& slot : slots_) {
      if (slot.id == kNone) continue;
      size_t at = slot.code & mask;
      while (larger[at].id != kNone) at = (at + 1) & mask;
      larger[at] = slot;
    }
    slots_.swap(larger);
  }

  std::vector<Key> keys_;
  std::vector<Slot> slots_ = std::vector<Slot>(16);
};

}  // namespace wfst
