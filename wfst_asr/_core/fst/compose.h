// Lazy composition of any two transducers.
//
// Meaning: maps x to z at the cost of `left` mapping x to some y plus `right` mapping y to z.
// Preconditions: `right` is sorted by input label, and the operands share no lazy machine.
// Cost: a state takes time m log n, where m and n count its two halves' arcs; m is the smaller
// count when `left` is sorted by output label.
//
// Between two matches, epsilon moves of `left` come before those of `right` (the sequence
// filter), so each pair of operand paths gives exactly one path.
#pragma once

#include "fst/lazy_machine.h"

namespace wfst {

// What both kinds of composition share. Keys are (left state, right state, filter state).
class PairMachine : public LazyMachine {
 public:
  enum Filter : int32_t { kEitherMayMove, kLeftMustWait };

  Machine& left() const { return *left_; }
  Machine& right() const { return *right_; }

 protected:
  PairMachine(MachinePtr left, MachinePtr right, Filter first_filter);

  std::optional<Key> start_key() override;
  float final_of(Key key) override {
    const float left = left_->final_weight(key.a);
    return left < kInfinity ? left + right_->final_weight(key.b) : kInfinity;
  }
  size_t operand_bytes() const override { return left_->cache_bytes() + right_->cache_bytes(); }
  void forget_operands(std::vector<Key>& live) override;

  // The moves on which `right` reads epsilon and `left` stays. The filter state is only set if
  // `left` has a move for it to forbid, which saves states.
  static void move_right(Key key, Arcs right, bool left_has_epsilon, std::vector<Move>& moves);

  MachinePtr left_, right_;

 private:
  Filter first_filter_;
};

class Composition : public PairMachine {
 public:
  Composition(MachinePtr left, MachinePtr right)
      : PairMachine(std::move(left), std::move(right), kEitherMayMove) {}

  // Whether any arc of a state of a stored `left` reads epsilon, and whether any writes it.
  enum Epsilons : uint8_t { kReads = 1, kWrites = 2, kKnown = 4 };
  uint8_t left_epsilons(State state) {
    const bool known = size_t(state) < left_epsilons_.size() && left_epsilons_[state];
    return known ? left_epsilons_[state] : find_left_epsilons(state);
  }

 private:
  void expand(Key key, std::vector<Move>& moves) override;
  uint8_t find_left_epsilons(State state);

  std::vector<uint8_t> left_epsilons_;
};

}  // namespace wfst
