#include "fst/lazy_machine.h"

namespace wfst {

State LazyMachine::start() {
  const std::optional<Key> key = start_key();
  return key ? number(*key) : kNone;
}

State LazyMachine::number(Key key) {
  const State state = keys_.number(key);
  if (size_t(state) == cache_.size()) cache_.emplace_back();
  return state;
}

Arcs LazyMachine::fill(State state) {
  moves_.clear();
  expand(keys_[state], moves_);
  for (const Move& move : moves_) keys_.prefetch(move.to);

  Arc* const first = arena_.allocate(moves_.size());
  Arc* last = first;
  for (const Move& move : moves_) *last++ = {move.input, move.output, move.weight, number(move.to)};
  // Ties go by label and weight, not by state number, which depends on what was cached before.
  std::sort(first, last, [](const Arc& x, const Arc& y) {
    if (x.input != y.input) return x.input < y.input;
    return x.output != y.output ? x.output < y.output : x.weight < y.weight;
  });
  ++expansions_;
  if (tally_) ++tally_->count;
  return cache_[state] = {first, last};
}

void LazyMachine::forget(std::vector<State>& live) {
  std::vector<Key> kept;
  for (State state : live) kept.push_back(keys_[checked(state)]);
  keys_ = KeyTable();
  cache_ = std::vector<Arcs>();
  arena_ = Arena<Arc>();
  forget_operands(kept);
  for (size_t i = 0; i < live.size(); ++i) live[i] = number(kept[i]);
}

void LazyMachine::forget_field(Machine& operand, int32_t Key::*field, std::vector<Key>& live) {
  std::vector<State> states;
  for (const Key& key : live) states.push_back(key.*field);
  operand.forget(states);
  for (size_t i = 0; i < live.size(); ++i) live[i].*field = states[i];
}

std::optional<Expansion> write_out(Machine& machine, size_t max_states) {
  Expansion result;
  KeyTable found;
  if (const State start = machine.start(); start != kNone) found.number({start, 0, 0});
  for (State done = 0; done < found.size(); ++done) {
    if (size_t(found.size()) > max_states) return std::nullopt;
    const State state = found[done].a;
    result.finals.push_back(machine.final_weight(state));
    for (Arc arc : machine.arcs(state)) {
      arc.next = found.number({arc.next, 0, 0});
      result.arcs.push_back(arc);
    }
    result.offsets.push_back(int64_t(result.arcs.size()));
  }
  return result;
}

}  // namespace wfst
