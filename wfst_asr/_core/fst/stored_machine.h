// A machine whose states and arcs all exist, in flat arrays that someone else owns.
#pragma once

#include "fst/machine.h"

namespace wfst {

class StoredMachine : public Machine {
 public:
  // State s has arcs[offsets[s]] up to arcs[offsets[s + 1]]. `owner` keeps the arrays alive.
  // Checks everything once, in time linear in the size, so that readers need not.
  StoredMachine(State start, Span<float> finals, Span<int64_t> offsets, Arcs arcs,
                std::shared_ptr<void> owner)
      : start_(start), finals_(finals), offsets_(offsets.first), arcs_(arcs.first),
        owner_(std::move(owner)) {
    require(offsets.size() == finals.size() + 1 && offsets_[0] == 0 &&
                offsets_[finals.size()] == int64_t(arcs.size()) &&
                std::is_sorted(offsets.first, offsets.last),
            "the arc offsets do not fit the states and arcs");
    require(start >= kNone && start < size(), "the start state does not exist");
    for (State state = 0; state < size(); ++state) {
      require(is_cost(finals.first[state]), "a final weight is NaN or minus infinity");
      const Arc* previous = nullptr;
      for (const Arc& arc : this->arcs(state)) {
        require(arc.input >= 0 && arc.output >= 0, "a label is negative");
        require(arc.next >= 0 && arc.next < size(), "an arc leads to a state that does not exist");
        require(is_cost(arc.weight), "an arc's weight is NaN or minus infinity");
        if (previous && previous->input > arc.input) input_sorted_ = false;
        if (previous && previous->output > arc.output) output_sorted_ = false;
        previous = &arc;
      }
    }
  }

  State size() const { return State(finals_.size()); }
  State start() override { return start_; }
  float final_weight(State state) override { return finals_.first[checked(state)]; }
  Arcs arcs(State state) override {
    const int64_t* offset = offsets_ + checked(state);
    return {arcs_ + offset[0], arcs_ + offset[1]};
  }
  bool input_sorted() const override { return input_sorted_; }
  bool output_sorted() const override { return output_sorted_; }

 private:
  State checked(State state) const {
    require(size_t(state) < finals_.size(), "no such state");
    return state;
  }

  State start_;
  Span<float> finals_;
  const int64_t* offsets_;
  const Arc* arcs_;
  std::shared_ptr<void> owner_;
  bool input_sorted_ = true, output_sorted_ = true;
};

}  // namespace wfst
