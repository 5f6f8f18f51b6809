// The search's view of its network.
//
// Meaning: the same paths and costs as the network's. If that is a Composition whose left operand
// is stored and sorted by output label, as C is, the view joins the operands' arcs whenever it is
// asked, and numbers and caches nothing. The search takes few of a state's arcs and most states
// only once, so that is faster than expanding them, and only the right operand needs memory.
// A LateComposition is read by its keys in the same way.
// Cost: a state takes time linear in the arcs of its right half.
#pragma once

#include <array>

#include "fst/late_compose.h"

namespace wfst {

class NetworkView {
 public:
  // A state is either composition's key. In any other network it is {0, state, 0}.
  explicit NetworkView(MachinePtr network) : network_(std::move(network)), right_(network_.get()) {
    keyed_ = late_ = dynamic_cast<LateComposition*>(network_.get());
    auto* pair = dynamic_cast<Composition*>(network_.get());
    auto* left = pair ? dynamic_cast<StoredMachine*>(&pair->left()) : nullptr;
    if (!left || !left->output_sorted() || pair->is_counted()) return;
    keyed_ = pair_ = pair;
    left_ = left;
    right_ = &pair->right();
  }

  std::optional<Key> start() {
    const State state = network_->start();
    return state == kNone ? std::nullopt : std::optional(key_of(state));
  }
  float final_weight(Key key) {
    if (late_) return late_->final_of(key);
    const float left = left_ ? left_->final_weight(key.a) : 0;
    return left < kInfinity ? left + right_->final_weight(key.b) : kInfinity;
  }
  // What the calls below need. Valid until the next forget().
  Arcs right_arcs(Key key) { return late_ ? late_->tree().arcs(key.a) : right_->arcs(key.b); }

  bool may_have_epsilons(Key key, Arcs right) {
    if (late_) return key.a == 0;
    return (!right.empty() && right.first->input == kEpsilon) || left_has(key, Composition::kReads);
  }

  // Both visits may pass over an arc unless wanted(link, weight). Its link is the label on which
  // the two halves meet, or epsilon, and the weight is the right half's.

  // Calls visit(link, output, weight, next) for the arcs that read nothing.
  template <class Wanted, class Visit>
  void visit_epsilons(Key key, Arcs right, Wanted wanted, Visit visit) {
    if (late_) return late_->follow_classes(key, [&](auto... arc) { visit(kEpsilon, arc...); });
    const int32_t filter = left_has(key, Composition::kWrites) ? Composition::kLeftMustWait
                                                               : Composition::kEitherMayMove;
    const Arc* y = right.first;
    for (; y != right.last && y->input == kEpsilon; ++y)
      visit(kEpsilon, y->output, y->weight, Key{key.a, y->next, filter});
    if (!left_has(key, Composition::kReads)) return;
    join(key, {y, right.last}, epsilon_hints_, wanted, [&](const Arc& x, const Arc& y, Key next) {
      if (x.input == kEpsilon) visit(x.output, y.output, x.weight + y.weight, next);
    });
  }

  // Calls visit(input, output, weight, next) for the others.
  template <class Wanted, class Visit>
  void visit_emitting(Key key, Arcs right, Wanted wanted, Visit visit) {
    if (left_)
      return join(key, right, hints_, wanted, [&](const Arc& x, const Arc& y, Key next) {
        if (x.input != kEpsilon) visit(x.input, y.output, x.weight + y.weight, next);
      });
    for (const Arc& arc : right)
      if (arc.input != kEpsilon) follow(key, arc, visit);
  }

  // The same, but it may pass over the arcs that read none of `labels`, which are sorted.
  template <class Visit>
  void visit_reading(Key key, Arcs right, const std::vector<Label>& labels, Visit visit) {
    if (left_) return visit_emitting(key, right, [](Label, float) { return true; }, visit);
    for (const Label label : labels) {
      const Arcs found = matching<&Arc::input>(right, label);
      for (const Arc& arc : found) follow(key, arc, visit);
      if ((right.first = found.last) == right.last) return;
    }
  }

  // The network's own number for a state.
  State state_of(Key key) { return keyed_ ? keyed_->state_of(key) : key.b; }
  size_t cache_bytes() const { return network_->cache_bytes(); }
  void forget(const std::vector<Key*>& live) {
    std::vector<State> states;
    for (const Key* key : live) states.push_back(state_of(*key));
    network_->forget(states);
    for (size_t i = 0; i < live.size(); ++i) *live[i] = key_of(states[i]);
  }

 private:
  // Where among a left state's arcs each label was last found. C's states are so alike that this
  // is nearly always right.
  using Hints = std::array<uint32_t, 256>;

  Key key_of(State state) const { return keyed_ ? keyed_->key_of(state) : Key{0, state, 0}; }
  Arcs left_arcs(State state) const { return left_->StoredMachine::arcs(state); }
  bool left_has(Key key, uint8_t epsilons) { return left_ && pair_->left_epsilons(key.a) & epsilons; }

  template <class Visit>
  void follow(Key key, const Arc& arc, Visit visit) {
    if (late_) late_->follow(key, arc, visit);
    else visit(arc.input, arc.output, arc.weight, Key{0, arc.next, 0});
  }

  // Calls visit(x, y, next) where the left half takes x, and the right half takes y or stays.
  template <class Wanted, class Visit>
  void join(Key key, Arcs right, Hints& hints, Wanted wanted, Visit visit) {
    const auto with = [&](const Arc& y) {
      const Arcs left = left_arcs(key.a);
      for (const Arc* x = first_writing(left, y.input, hints); x != left.last && x->output == y.input; ++x)
        visit(*x, y, Key{x->next, y.next, Composition::kEitherMayMove});
    };
    if (key.c == Composition::kEitherMayMove && left_has(key, Composition::kWrites) && wanted(kEpsilon, 0.f))
      with({kEpsilon, kEpsilon, 0, key.b});
    for (const Arc& y : right)
      if (wanted(y.input, y.weight) && y.input != kEpsilon) with(y);
  }

  static const Arc* first_writing(Arcs arcs, Label label, Hints& hints) {
    uint32_t& hint = hints[size_t(label) % hints.size()];
    const Arc* at = arcs.first + std::min<size_t>(hint, arcs.size());
    if ((at == arcs.last || at->output >= label) && (at == arcs.first || at[-1].output < label)) return at;
    at = std::partition_point(arcs.first, arcs.last, [=](const Arc& arc) { return arc.output < label; });
    hint = at == arcs.last ? UINT32_MAX : uint32_t(at - arcs.first);
    return at;
  }

  MachinePtr network_;
  Composition* pair_ = nullptr;
  LateComposition* late_ = nullptr;
  LazyMachine* keyed_ = nullptr;  // whichever of the two there is
  StoredMachine* left_ = nullptr;
  Machine* right_;
  Hints hints_{}, epsilon_hints_{};
};

}  // namespace wfst
