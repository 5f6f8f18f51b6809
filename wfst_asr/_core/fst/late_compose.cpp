#include "fst/late_compose.h"

namespace wfst {

constexpr float kRarest = 25;  // the look-ahead of a word that only follows certain others

UnigramTree::UnigramTree(StoredMachine& lexicon, Machine& model, Label unknown, Label first_spelt)
    : unknown_(unknown), first_spelt_(first_spelt) {
  require(lexicon.start() == 0 && lexicon.input_sorted() && first_spelt > 0,
          "the lexicon must start in state 0 and be sorted by input label");
  unigrams_.assign(first_spelt, kRarest);
  std::vector<Arc> scratch;
  for (const Arc& arc : model.peek(0, scratch))
    if (arc.output == unknown || (arc.input != kEpsilon && arc.input < first_spelt))
      unigrams_[arc.input] = std::min(unigrams_[arc.input], arc.weight);

  std::vector<float> ahead(lexicon.size(), kInfinity);
  const auto onward = [&](const Arc& arc) {
    return arc.weight + (arc.output != kEpsilon ? unigram(arc.output) : ahead[arc.next]);
  };
  for (State state = lexicon.size(); state-- > 1;)
    for (const Arc& arc : lexicon.arcs(state)) {
      require(arc.output != kEpsilon ? arc.next == 0 : arc.next >= state, "the lexicon is no tree");
      ahead[state] = std::min(ahead[state], onward(arc));
    }
  ahead[0] = 0;
  for (State state = 0; state < lexicon.size(); ++state) {
    for (const Arc& arc : lexicon.arcs(state))
      if (onward(arc) < kInfinity) arcs_.push_back({arc.input, arc.output, onward(arc) - ahead[state], arc.next});
    offsets_.push_back(arcs_.size());
  }
  arcs_.emplace_back();  // so that the end of the last state's arcs has an address
}

std::optional<Key> LateComposition::start_key() {
  const State start = model_->start();
  if (start == kNone) return std::nullopt;
  return Key{0, start, leading_pauses_ ? PairMachine::kEitherMayMove : PairMachine::kLeftMustWait};
}

float LateComposition::final_of(Key key) {
  float weight = kInfinity;
  if (key.a == 0)
    back_off(key.b, [&](State state, float paid) {
      return (weight = paid + model_->final_weight(state)) < kInfinity;
    });
  return weight;
}

Arc LateComposition::look_up(State history, Label word) {
  const bool is_spelt = tree_->is_spelt(word);
  Arc found{word, word, kInfinity, kNone};
  back_off(history, [&](State state, float paid) {
    for (const Arc& arc : model_->find(state, is_spelt ? kEpsilon : word, scratch_))
      if ((!is_spelt || arc.output == tree_->unknown()) && paid + arc.weight < found.weight)
        found = {word, word, paid + arc.weight, arc.next};
    return found.next != kNone;
  });
  return found;
}

void LateComposition::expand(Key key, std::vector<Move>& moves) {
  for (const Arc& arc : tree_->arcs(key.a))
    follow(key, arc, [&](auto... move) { moves.push_back({move...}); });
  follow_classes(key, [&](auto... move) { moves.push_back({kEpsilon, move...}); });
}

}  // namespace wfst
