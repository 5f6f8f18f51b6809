// Machines that call each other, expanded on demand (Whisper's stack of rules).
//
// Meaning: an arc whose output is a call stands for any path through the called machine.
// Machine 0 is the root. Each machine's outputs are shifted by its own offset, so that machines
// with separate symbol tables can be joined; `callees` gives the machine that each shifted label
// calls, or kNone. `tolls` is empty, or has a further cost for each label's call.
// Preconditions: no machine reaches a call to itself without reading input (left recursion),
// and the machines share no lazy operand.
// Cost: a state takes time linear in its arcs. With recursion there are infinitely many states.
#pragma once

#include "fst/lazy_machine.h"

namespace wfst {

class RuleStack : public LazyMachine {
 public:
  // Calls that would nest deeper than `max_depth` are left out.
  RuleStack(std::vector<MachinePtr> machines, std::vector<Label> offsets,
            std::vector<int32_t> callees, int32_t max_depth, std::vector<float> tolls = {});

 private:
  // Keys are (machine, its state, frame). A frame is the key to return to; kNone is no frame.
  std::optional<Key> start_key() override;
  float final_of(Key key) override;
  void expand(Key key, std::vector<Move>& moves) override;
  size_t operand_bytes() const override;
  void forget_operands(std::vector<Key>& live) override;

  int32_t depth(int32_t frame) const { return frame == kNone ? 0 : depths_[frame]; }
  int32_t push(Key return_to);

  std::vector<MachinePtr> machines_;
  std::vector<Label> offsets_;
  std::vector<int32_t> callees_;
  int32_t max_depth_;
  std::vector<float> tolls_;
  KeyTable frames_;
  std::vector<int32_t> depths_;
};

}  // namespace wfst
