#include "fst/compose.h"

namespace wfst {

PairMachine::PairMachine(MachinePtr left, MachinePtr right, Filter first_filter)
    : left_(std::move(left)), right_(std::move(right)), first_filter_(first_filter) {
  require(right_->input_sorted(), "the right operand must be sorted by input label");
  require(left_ != right_ || left_->cache_bytes() == 0,
          "a lazy machine cannot be composed with itself");
}

std::optional<Key> PairMachine::start_key() {
  const Key key{left_->start(), right_->start(), first_filter_};
  if (key.a == kNone || key.b == kNone) return std::nullopt;
  return key;
}

void PairMachine::forget_operands(std::vector<Key>& live) {
  forget_field(*left_, &Key::a, live);
  forget_field(*right_, &Key::b, live);
}

void PairMachine::move_right(Key key, Arcs right, bool left_has_epsilon, std::vector<Move>& moves) {
  const Filter filter = left_has_epsilon ? kLeftMustWait : kEitherMayMove;
  for (const Arc* y = right.first; y != right.last && y->input == kEpsilon; ++y)
    moves.push_back({kEpsilon, y->output, y->weight, {key.a, y->next, filter}});
}

uint8_t Composition::find_left_epsilons(State state) {
  uint8_t found = kKnown;
  for (const Arc& arc : left_->arcs(state))
    found |= (arc.input == kEpsilon ? kReads : 0) | (arc.output == kEpsilon ? kWrites : 0);
  if (size_t(state) >= left_epsilons_.size()) left_epsilons_.resize(state + 1);
  return left_epsilons_[state] = found;
}

void Composition::expand(Key key, std::vector<Move>& moves) {
  const Arcs left = left_->arcs(key.a), right = right_->arcs(key.b);
  bool left_has_epsilon = false;
  const auto move_left = [&](const Arc& x) {
    left_has_epsilon = true;
    if (key.c == kEitherMayMove)
      moves.push_back({x.input, kEpsilon, x.weight, {x.next, key.b, kEitherMayMove}});
  };
  const auto move_both = [&](const Arc& x, const Arc& y) {
    moves.push_back({x.input, y.output, x.weight + y.weight, {x.next, y.next, kEitherMayMove}});
  };

  if (right.size() < left.size() && left_->output_sorted()) {
    for (const Arc* x = left.first; x != left.last && x->output == kEpsilon; ++x) move_left(*x);
    for (const Arc& y : right) {
      if (y.input == kEpsilon) continue;
      for (const Arc& x : matching<&Arc::output>(left, y.input)) move_both(x, y);
    }
  } else {
    for (const Arc& x : left) {
      if (x.output == kEpsilon)
        move_left(x);
      else
        for (const Arc& y : matching<&Arc::input>(right, x.output)) move_both(x, y);
    }
  }
  move_right(key, right, left_has_epsilon, moves);
}

}  // namespace wfst
