// Watson's table of paths: an entry is (last significant label, previous entry).
//
// Equal sequences of significant labels are one entry, so two tokens are compared by one
// integer. Extending a path takes constant time, by hashing with chaining.
#pragma once

#include "fst/key_table.h"

namespace wfst {

// What an output label does to a path.
enum Role : uint8_t {
  kIgnored,
  kSignificant,
  kSignificantInside,  // only between a kOpens and its kCloses
  kOpens,
  kCloses,
  kBlocks,  // epsilon-input arcs with this output are switched off
};

class PathTable {
 public:
  static constexpr int32_t kEmptyPath = 0;

  // `roles` is indexed by label. Labels past its end are significant.
  explicit PathTable(std::vector<uint8_t> roles) : roles_(std::move(roles)) { clear(); }

  void clear() {
    entries_.assign(1, {kEpsilon, kEmptyPath, kNone, 0, 0});
    rehash(1 << 10);
  }
  size_t size() const { return entries_.size(); }

  uint8_t role_of(Label label) const {
    return size_t(label) < roles_.size() ? roles_[label] : uint8_t(kSignificant);
  }

  int32_t extend(int32_t path, Label label) {
    const uint8_t role = role_of(label);
    const int32_t depth = entries_[path].depth;
    if (role == kIgnored || (role == kSignificantInside && depth <= 0)) return path;

    int32_t& head = bucket(label, path);
    for (int32_t at = head; at != kNone; at = entries_[at].chain)
      if (entries_[at].label == label && entries_[at].previous == path) return at;
    entries_.push_back({label, path, head, depth + (role == kOpens) - (role == kCloses), 0});
    const int32_t added = head = int32_t(entries_.size()) - 1;
    if (entries_.size() > buckets_.size()) rehash(2 * buckets_.size());
    return added;
  }

  // Duplicate detection in constant time: claim(path) is true once after each new_round().
  void new_round() { ++round_; }
  bool claim(int32_t path) { return std::exchange(entries_[path].round, round_) != round_; }

  // Drops the entries that no path in `live` runs through, and renumbers those paths.
  void collect(const std::vector<int32_t*>& live) {
    std::vector<int32_t> moved(entries_.size(), kNone);
    for (const int32_t* path : live) moved[*path] = 0;
    moved[kEmptyPath] = kEmptyPath;
    for (size_t at = entries_.size(); at-- > 1;)
      if (moved[at] != kNone) moved[entries_[at].previous] = 0;
    int32_t kept = 1;
    for (size_t at = 1; at < entries_.size(); ++at) {
      if (moved[at] == kNone) continue;
      entries_[kept] = entries_[at];
      entries_[kept].previous = moved[entries_[at].previous];
      moved[at] = kept++;
    }
    entries_.resize(kept);
    rehash(buckets_.size());
    for (int32_t* path : live) *path = moved[*path];
  }

 private:
  struct Entry {
    Label label;
    int32_t previous, chain;
    int32_t depth;  // kOpens less kCloses
    uint64_t round;
  };

  int32_t& bucket(Label label, int32_t previous) {
    return buckets_[hash_pair(label, previous) & (buckets_.size() - 1)];
  }
  void rehash(size_t bucket_count) {
    buckets_.assign(bucket_count, kNone);
    for (int32_t at = 1; at < int32_t(entries_.size()); ++at)
      entries_[at].chain = std::exchange(bucket(entries_[at].label, entries_[at].previous), at);
  }

  std::vector<uint8_t> roles_;
  std::vector<Entry> entries_;
  std::vector<int32_t> buckets_;
  uint64_t round_ = 0;
};

}  // namespace wfst
