#include "fst/rule_stack.h"

namespace wfst {

RuleStack::RuleStack(std::vector<MachinePtr> machines, std::vector<Label> offsets,
                     std::vector<int32_t> callees, int32_t max_depth, std::vector<float> tolls)
    : machines_(std::move(machines)), offsets_(std::move(offsets)), callees_(std::move(callees)),
      max_depth_(max_depth), tolls_(std::move(tolls)) {
  require(tolls_.empty() || tolls_.size() == callees_.size(), "each label needs a toll");
  require(!machines_.empty() && machines_.size() == offsets_.size(),
          "there must be a root machine, and one offset for each machine");
  for (Label offset : offsets_) require(offset >= 0, "an offset is negative");
  for (int32_t callee : callees_)
    require(callee >= kNone && callee < int32_t(machines_.size()), "a call has no machine");
}

std::optional<Key> RuleStack::start_key() {
  const State start = machines_[0]->start();
  if (start == kNone) return std::nullopt;
  return Key{0, start, kNone};
}

float RuleStack::final_of(Key key) {
  return key.c == kNone ? machines_[key.a]->final_weight(key.b) : kInfinity;
}

int32_t RuleStack::push(Key return_to) {
  const int32_t frame = frames_.number(return_to);
  if (size_t(frame) == depths_.size()) depths_.push_back(depth(return_to.c) + 1);
  return frame;
}

void RuleStack::expand(Key key, std::vector<Move>& moves) {
  Machine& machine = *machines_[key.a];
  for (const Arc& arc : machine.arcs(key.b)) {
    const Key after{key.a, arc.next, key.c};
    const size_t output = arc.output == kEpsilon ? 0 : size_t(arc.output) + offsets_[key.a];
    require(output < callees_.size(), "an output label is out of range");
    const int32_t callee = output ? callees_[output] : kNone;
    if (callee == kNone) {
      moves.push_back({arc.input, Label(output), arc.weight, after});
    } else if (depth(key.c) < max_depth_) {
      if (const State start = machines_[callee]->start(); start != kNone)
        moves.push_back({arc.input, Label(output), arc.weight + (tolls_.empty() ? 0 : tolls_[output]),
                         {callee, start, push(after)}});
    }
  }
  if (key.c == kNone) return;
  if (const float weight = machine.final_weight(key.b); weight < kInfinity)
    moves.push_back({kEpsilon, kEpsilon, weight, frames_[key.c]});
}

size_t RuleStack::operand_bytes() const {
  size_t bytes = frames_.bytes() + depths_.size() * sizeof(int32_t);
  for (const MachinePtr& machine : machines_) bytes += machine->cache_bytes();
  return bytes;
}

void RuleStack::forget_operands(std::vector<Key>& live) {
  // A frame is younger than the one below it, so a sweep down marks and a sweep up rebuilds.
  std::vector<bool> needed(frames_.size());
  std::vector<Key> frames(frames_.size());
  std::vector<std::vector<Key*>> users(machines_.size());
  const auto keep = [&](Key& key) {
    users[key.a].push_back(&key);
    if (key.c != kNone) needed[key.c] = true;
  };
  for (Key& key : live) keep(key);
  for (int32_t frame = frames_.size(); frame-- > 0;)
    if (needed[frame]) keep(frames[frame] = frames_[frame]);

  for (size_t m = 0; m < machines_.size(); ++m) {
    std::vector<State> states;
    for (const Key* key : users[m]) states.push_back(key->b);
    machines_[m]->forget(states);
    for (size_t i = 0; i < states.size(); ++i) users[m][i]->b = states[i];
  }

  frames_ = KeyTable();
  depths_.clear();
  std::vector<int32_t> renumbered(frames.size());
  const auto relinked = [&](Key key) {
    return Key{key.a, key.b, key.c == kNone ? kNone : renumbered[key.c]};
  };
  for (size_t frame = 0; frame < frames.size(); ++frame)
    if (needed[frame]) renumbered[frame] = push(relinked(frames[frame]));
  for (Key& key : live) key = relinked(key);
}

}  // namespace wfst
