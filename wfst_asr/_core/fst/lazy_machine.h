// The cache behind every machine that makes its states on demand.
//
// A subclass names its states by keys and says what leaves each one. This class numbers the
// keys, expands a state when its arcs are first read, and keeps them sorted by input label.
#pragma once

#include <atomic>
#include <optional>

#include "fst/arena.h"
#include "fst/key_table.h"

namespace wfst {

// Counts the expansions of several machines, which may be in different threads.
struct Tally {
  std::atomic<size_t> count{0};
};

class LazyMachine : public Machine {
 public:
  State start() final;
  float final_weight(State state) final { return final_of(keys_[checked(state)]); }
  Arcs arcs(State state) final {
    const Arcs cached = cache_[checked(state)];
    return cached.first ? cached : fill(state);
  }
  bool input_sorted() const final { return true; }
  bool output_sorted() const final { return false; }
  size_t cache_bytes() const final {
    return keys_.bytes() + cache_.size() * sizeof(Arcs) + arena_.bytes() + operand_bytes();
  }
  void forget(std::vector<State>& live) final;

  // How many states have been expanded since the machine was made.
  size_t expansions() const { return expansions_; }
  void count_in(std::shared_ptr<Tally> tally) { tally_ = std::move(tally); }
  bool is_counted() const { return bool(tally_); }
  // For readers that go by keys. Asking for a number makes one.
  Key key_of(State state) const { return keys_[checked(state)]; }
  State state_of(Key key) { return number(key); }

 protected:
  struct Move {
    Label input, output;
    float weight;
    Key to;
  };

  virtual std::optional<Key> start_key() = 0;
  virtual float final_of(Key key) = 0;
  virtual void expand(Key key, std::vector<Move>& moves) = 0;
  virtual size_t operand_bytes() const = 0;
  // Lets the operands forget all that `live` does not refer to, and updates `live`.
  virtual void forget_operands(std::vector<Key>& live) = 0;

  // forget_operands() for an operand whose state is one field of the key.
  static void forget_field(Machine& operand, int32_t Key::*field, std::vector<Key>& live);

 private:
  State checked(State state) const {
    require(size_t(state) < cache_.size(), "no such state");
    return state;
  }
  State number(Key key);
  Arcs fill(State state);

  KeyTable keys_;
  std::vector<Arcs> cache_;
  Arena<Arc> arena_;
  std::vector<Move> moves_;
  size_t expansions_ = 0;
  std::shared_ptr<Tally> tally_;
};

// Eager is lazy, written out: the part of a machine that its start state reaches.
struct Expansion {
  std::vector<float> finals;
  std::vector<int64_t> offsets{0};
  std::vector<Arc> arcs;
};

// States are numbered breadth first from 0. Gives up on finding more than `max_states`.
std::optional<Expansion> write_out(Machine& machine, size_t max_states);

}  // namespace wfst
