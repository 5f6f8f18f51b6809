// A stored machine with eight bytes an arc, in arrays that someone else owns.
//
// From its lowest bit, an arc has its next state, its output, its input and the leading bits of
// its weight. The input is 0 where it equals the output, and else one more than the label.
// Preconditions: arcs are sorted by input label. All else is checked as it is read.
// Cost: none to open, so a mapped file is only touched where it is used.
#pragma once

#include <array>
#include <cstring>

#include "fst/arena.h"
#include "fst/key_table.h"

namespace wfst {

class PackedMachine : public Machine {
 public:
  // `widths` are the bits of the first three fields. `owner` keeps the arrays alive.
  PackedMachine(State start, Span<float> finals, Span<uint32_t> offsets, Span<uint64_t> arcs,
                std::array<unsigned, 3> widths, std::shared_ptr<void> owner)
      : start_(start), finals_(finals), offsets_(offsets.first), arcs_(arcs), widths_(widths),
        owner_(std::move(owner)) {
    require(offsets.size() == finals.size() + 1, "the arc offsets do not fit the states");
    require(start == kNone || size_t(start) < finals.size(), "the start state does not exist");
    require(std::max({widths[0], widths[1], widths[2]}) < 32 && widths[0] + widths[1] + widths[2] < 64,
            "the fields of an arc are too wide");
  }

  State start() override { return start_; }
  float final_weight(State state) override {
    const float weight = finals_.first[checked(state)];
    require(is_cost(weight), "a final weight is NaN or minus infinity");
    return weight;
  }
  Arcs arcs(State state) override {
    const size_t index = read_.number({state, 0, 0});
    if (index == kept_.size()) kept_.emplace_back();
    if (kept_[index].first) return kept_[index];
    const Span<uint64_t> own = packed(state);
    return kept_[index] = unpack(own, arena_.allocate(own.size()));
  }
  Arcs peek(State state, std::vector<Arc>& scratch) override {
    const Span<uint64_t> own = packed(state);
    if (scratch.size() < own.size()) scratch.resize(own.size());
    return unpack(own, scratch.data());
  }
  Arcs find(State state, Label input, std::vector<Arc>& scratch) override {
    const Span<uint64_t> own = packed(state);
    const uint64_t* first = input == kEpsilon ? own.first : std::partition_point(
        own.first, own.last, [&](uint64_t bits) { return input_of(bits) < input; });
    const uint64_t* last = first;
    while (last != own.last && input_of(*last) == input) ++last;
    if (scratch.size() < size_t(last - first)) scratch.resize(last - first);
    return unpack({first, last}, scratch.data());
  }
  bool input_sorted() const override { return true; }
  bool output_sorted() const override { return false; }

  size_t cache_bytes() const override {
    return read_.bytes() + kept_.capacity() * sizeof(Arcs) + arena_.bytes();
  }
  void forget(std::vector<State>&) override {
    read_ = KeyTable();
    kept_ = std::vector<Arcs>();
    arena_ = Arena<Arc>();
  }

 private:
  State checked(State state) const {
    require(size_t(state) < finals_.size(), "no such state");
    return state;
  }
  Span<uint64_t> packed(State state) const {
    const uint32_t* offset = offsets_ + checked(state);
    require(offset[0] <= offset[1] && offset[1] <= arcs_.size(), "a state's arcs do not exist");
    return {arcs_.first + offset[0], arcs_.first + offset[1]};
  }
  Label input_of(uint64_t bits) const {
    const auto [next_bits, output_bits, input_bits] = widths_;
    const Label input = Label(bits >> (next_bits + output_bits) & ((uint64_t(1) << input_bits) - 1));
    return input ? input - 1 : Label(bits >> next_bits & ((uint64_t(1) << output_bits) - 1));
  }
  Arcs unpack(Span<uint64_t> own, Arc* const first) const {
    const auto [next_bits, output_bits, input_bits] = widths_;
    const uint64_t weight_mask = ~uint64_t(0) << (next_bits + output_bits + input_bits);
    Arc* arc = first;
    for (uint64_t bits : own) {
      const uint32_t weight = uint32_t((bits & weight_mask) >> 32);
      const auto take = [&bits](unsigned width) {
        return int32_t(std::exchange(bits, bits >> width) & ((uint64_t(1) << width) - 1));
      };
      arc->next = checked(take(next_bits));
      arc->output = take(output_bits);
      const Label input = take(input_bits);
      arc->input = input ? input - 1 : arc->output;
      std::memcpy(&arc->weight, &weight, sizeof weight);
      require(is_cost(arc++->weight), "an arc's weight is NaN or minus infinity");
    }
    return {first, arc};
  }

  State start_;
  Span<float> finals_;
  const uint32_t* offsets_;
  Span<uint64_t> arcs_;
  std::array<unsigned, 3> widths_;
  std::shared_ptr<void> owner_;

  KeyTable read_;  // the states whose arcs are kept unpacked
  std::vector<Arcs> kept_;
  Arena<Arc> arena_;
};

}  // namespace wfst
