// The left-to-right HMMs that the input labels of a network stand for. Label n is HMM n - 1.
#pragma once

#include "machine.h"

namespace wfst {

constexpr int32_t kMaxTiedStates = 1 << 24;

struct HmmState {
  int32_t tied;  // which score it emits
  // Costs of moving on by 0, 1 and 2 states. One past the last state is the exit.
  float stay, step, skip;
};

struct Hmm {
  int32_t first;  // its states
  int32_t first_tied;   // that of its first state, which is needed before the HMM is entered
  uint16_t size;
  uint16_t phone;       // which penalties apply
  uint16_t next_phone;  // the one that must follow it; the number of phones if any may
  bool ends_word, continues_word;
};

// What Watson calls a unit's insertion and duration penalties.
struct Penalties {
  float insertion = 0;
  // The cost of lasting 1, 2, ... frames, continued in a straight line. Empty or at least two.
  std::vector<float> duration;

  float duration_cost(int32_t frames) const {
    const int32_t size = int32_t(duration.size());
    if (size == 0) return 0;
    if (frames <= size) return duration[frames - 1];
    const float last = duration[size - 1];
    return last < kInfinity ? last + (last - duration[size - 2]) * (frames - size) : kInfinity;
  }
  // Whether a token that has spent this long in the HMM can never leave it.
  bool outstayed(int32_t frames) const {
    return !duration.empty() && frames >= int32_t(duration.size()) && duration.back() == kInfinity;
  }
};

class HmmSet {
 public:
  struct Unit {
    int32_t first, size;  // its part of `states`
    int32_t phone, next_phone;
    int32_t part;  // 0 inside a word, 1 at its end, 2 between words
  };

  // `penalties` has an entry for each phone. A next phone of kNone means any.
  HmmSet(Span<Unit> units, std::vector<HmmState> states, std::vector<Penalties> penalties)
      : states_(std::move(states)), penalties_(std::move(penalties)) {
    require(phones() < UINT16_MAX, "there are too many phones");
    for (const HmmState& state : states_) {
      require(state.tied >= 0 && state.tied < kMaxTiedStates, "a tied state is out of range");
      require(is_cost(state.stay) && is_cost(state.step) && is_cost(state.skip),
              "a transition cost is NaN or minus infinity");
      tied_states_ = std::max(tied_states_, state.tied + 1);
    }
    for (const Penalties& unit : penalties_) {
      const std::vector<float>& costs = unit.duration;
      require(is_cost(unit.insertion) && std::all_of(costs.begin(), costs.end(), is_cost),
              "a penalty is NaN or minus infinity");
      require(costs.empty() || (costs.size() > 1 && (costs.end()[-2] < kInfinity ||
                                                     costs.back() == kInfinity)),
              "a duration table must end in two finite costs or in infinity");
      has_durations_ |= !costs.empty();
    }
    for (const auto [first, size, phone, next, part] : units) {
      require(first >= 0 && size > 0 && size <= UINT16_MAX && size_t(first) + size <= states_.size(),
              "an HMM's states do not exist");
      require(size_t(phone) < phones() && (next == kNone || size_t(next) < phones()),
              "an HMM's phone does not exist");
      hmms_.push_back({first, states_[first].tied, uint16_t(size), uint16_t(phone),
                       uint16_t(next == kNone ? phones() : next), part == 1, part == 0});
      longest_ = std::max(longest_, size);
    }
  }

  const Hmm& hmm(Label label) const {
    require(size_t(label - 1) < hmms_.size(), "the network has an input label that is no HMM");
    return hmms_[label - 1];
  }
  const HmmState* states(const Hmm& hmm) const { return &states_[hmm.first]; }
  const Penalties& penalties(const Hmm& hmm) const { return penalties_[hmm.phone]; }
  size_t phones() const { return penalties_.size(); }
  int32_t tied_states() const { return tied_states_; }
  int32_t longest() const { return longest_; }
  bool has_durations() const { return has_durations_; }

 private:
  std::vector<Hmm> hmms_;
  std::vector<HmmState> states_;
  std::vector<Penalties> penalties_;
  int32_t tied_states_ = 0, longest_ = 1;
  bool has_durations_ = false;
};

}  // namespace wfst
