// The left-to-right HMMs that the input labels of a network stand for. Label n is HMM n - 1.
#pragma once

#include "fst/machine.h"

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
  uint16_t next_phone;  // the one that must follow it, or any_pause(), or any_phone()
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

  // `penalties` has an entry for each phone. A next phone of kNone means a pause after the end of
  // a word, and any phone elsewhere. `plain` is empty, or has each phone's HMM without context.
  HmmSet(Span<Unit> units, std::vector<HmmState> states, std::vector<Penalties> penalties,
         Span<Unit> plain = {})
      : states_(std::move(states)), penalties_(std::move(penalties)) {
    require(next_phones() <= UINT16_MAX, "there are too many phones");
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
    for (const Unit& unit : units) hmms_.push_back(checked(unit));
    require(plain.empty() || plain.size() == phones(), "each phone needs one plain HMM");
    for (const Unit& unit : plain) {
      require(size_t(unit.phone) == plain_.size(), "the plain HMMs are out of order");
      plain_.push_back(checked(unit));
      if (unit.part == 2) pauses_.push_back(unit.phone);
    }
    phone_of_.push_back(any_pause());
    for (size_t n = 0; n < kPlaces * phones(); ++n) phone_of_.push_back(n % phones());
  }

  // Makes the tied states below `count` a CTC model's tokens. A token may then follow itself only
  // after the blank. The search sees to that, so the network needs no state for each token.
  void use_tokens(int32_t count, int32_t blank) {
    require(0 <= blank && blank < count && count <= tied_states_, "the tokens do not fit the HMMs");
    tokens_ = count;
    blank_ = blank;
    beginning_.assign(tied_states_, {});
    for (size_t n = 0; n < hmms_.size(); ++n) beginning_[hmms_[n].first_tied].push_back(Label(n + 1));
  }
  int32_t blank() const { return blank_; }  // kNone without tokens
  // The tied state that no HMM may begin with right after this one, or kNone.
  int32_t barred_after(int32_t tied) const { return tied < tokens_ && tied != blank_ ? tied : kNone; }
  // With tokens: the labels of the HMMs that begin in a tied state below tied_states().
  const std::vector<Label>& beginning_with(int32_t tied) const { return beginning_[tied]; }

  const Hmm& hmm(Label label) const {
    require(size_t(label - 1) < hmms_.size(), "the network has an input label that is no HMM");
    return hmms_[label - 1];
  }
  const HmmState* states(const Hmm& hmm) const { return &states_[hmm.first]; }
  const Penalties& penalties(const Hmm& hmm) const { return penalties_[hmm.phone]; }
  size_t phones() const { return penalties_.size(); }
  size_t any_phone() const { return phones(); }
  size_t any_pause() const { return phones() + 1; }
  size_t next_phones() const { return phones() + 2; }
  // What must follow once C has read this label of a phone in some place in its word, or epsilon.
  size_t phone_of(Label link) const { return phone_of_[size_t(link) < phone_of_.size() ? link : 0]; }
  const std::vector<Hmm>& plain() const { return plain_; }
  const std::vector<size_t>& pauses() const { return pauses_; }
  int32_t tied_states() const { return tied_states_; }
  int32_t longest() const { return longest_; }
  bool has_durations() const { return has_durations_; }

 private:
  static constexpr size_t kPlaces = 5;  // a phone has a label for each; label n is phone (n - 1) % phones

  Hmm checked(const Unit& unit) {
    const auto [first, size, phone, next, part] = unit;
    require(first >= 0 && size > 0 && size <= UINT16_MAX && size_t(first) + size <= states_.size(),
            "an HMM's states do not exist");
    require(size_t(phone) < phones() && (next == kNone || size_t(next) < phones()),
            "an HMM's phone does not exist");
    longest_ = std::max(longest_, size);
    const size_t follower = next != kNone ? next : part == 1 ? any_pause() : any_phone();
    return {first, states_[first].tied, uint16_t(size), uint16_t(phone), uint16_t(follower),
            part == 1, part == 0};
  }

  std::vector<Hmm> hmms_, plain_;
  std::vector<size_t> pauses_;
  std::vector<uint16_t> phone_of_;
  std::vector<HmmState> states_;
  std::vector<Penalties> penalties_;
  std::vector<std::vector<Label>> beginning_;
  int32_t tied_states_ = 0, longest_ = 1, tokens_ = 0, blank_ = kNone;
  bool has_durations_ = false;
};

}  // namespace wfst
