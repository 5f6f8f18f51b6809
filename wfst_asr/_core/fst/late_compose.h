// Lazy composition of a lexicon with an n-gram model, which is asked only when a word ends.
//
// Meaning: maps each word's tokens to the word, at the lexicon's cost plus the model's. The model
// backs off only where it lacks the word, so its costs are exact. Inside a word, a path pays the
// best unigram cost that lies ahead, and its last arc pays the difference.
// LookAheadComposition prunes better, but sorts all the arcs of each history that it meets. This
// suits scores so sharp that few tokens are ever tried, as a CTC model's are.
// Preconditions: state 0 of the lexicon lies between words. Its arcs with an output lead there, as
// do its pauses, and no other arc leads to an earlier state. State 0 of the model is the empty
// history, and a state has at most one arc that reads and writes nothing, by which it backs off.
// Cost: the end of a word takes a binary search for each order of the model.
#pragma once

#include "fst/compose.h"
#include "fst/stored_machine.h"

namespace wfst {

// A lexicon whose arcs carry the unigram look-ahead. It never changes, so threads share it.
class UnigramTree {
 public:
  // Outputs from `first_spelt` on end words that the model lacks. It prices them as its arcs
  // that write `unknown`.
  UnigramTree(StoredMachine& lexicon, Machine& model, Label unknown, Label first_spelt);

  Arcs arcs(State state) const { return {&arcs_[offsets_[state]], &arcs_[offsets_[state + 1]]}; }
  bool is_spelt(Label word) const { return word >= first_spelt_; }
  // What a path has paid for this word by the time that it ends.
  float unigram(Label word) const { return unigrams_[is_spelt(word) ? 0 : word]; }
  Label unknown() const { return unknown_; }

 private:
  Label unknown_, first_spelt_;
  std::vector<float> unigrams_;  // the first is that of unknown words
  std::vector<size_t> offsets_{0};
  std::vector<Arc> arcs_;
};

// Keys are (state of the tree, state of the model, filter state).
class LateComposition : public LazyMachine {
 public:
  // Without `leading_pauses`, paths may not begin with a pause.
  LateComposition(std::shared_ptr<UnigramTree> tree, MachinePtr model, bool leading_pauses)
      : tree_(std::move(tree)), model_(std::move(model)), leading_pauses_(leading_pauses) {
    require(model_->input_sorted() && !dynamic_cast<LazyMachine*>(model_.get()),
            "the model must be stored, and sorted by input label");
  }

  // The calls below serve a reader that goes by keys, and cache nothing.
  const UnigramTree& tree() const { return *tree_; }
  float final_of(Key key) override;

  // Calls visit(input, output, weight, next) if this arc of the tree can be taken.
  template <class Visit>
  void follow(Key key, const Arc& arc, Visit visit) {
    if (arc.output == kEpsilon) {
      if (arc.next != 0 || key.c == PairMachine::kEitherMayMove)
        visit(arc.input, kEpsilon, arc.weight, Key{arc.next, key.b, PairMachine::kEitherMayMove});
    } else if (const Arc word = look_up(key.b, arc.output); word.weight < kInfinity) {
      visit(arc.input, arc.output, arc.weight + word.weight - tree_->unigram(arc.output),
            Key{0, word.next, PairMachine::kEitherMayMove});
    }
  }

  // Calls visit(output, weight, next) for the model's classes, which read nothing.
  template <class Visit>
  void follow_classes(Key key, Visit visit) {
    if (key.a != 0) return;
    back_off(key.b, [&](State state, float paid) {
      for (const Arc& arc : model_->find(state, kEpsilon, scratch_))
        if (arc.output != kEpsilon)
          visit(arc.output, paid + arc.weight, Key{0, arc.next, PairMachine::kLeftMustWait});
      return false;
    });
  }

 private:
  std::optional<Key> start_key() override;
  void expand(Key key, std::vector<Move>& moves) override;
  size_t operand_bytes() const override { return 0; }
  void forget_operands(std::vector<Key>&) override {}

  // The word's arc after this history, with the costs of backing off. Its weight may be infinite.
  Arc look_up(State history, Label word);

  // Calls is_done(state, cost of getting there) for a history and its suffixes, until it is true.
  template <class IsDone>
  void back_off(State state, IsDone is_done) {
    float paid = 0;
    for (int order = 0; order < kMostOrders && !is_done(state, paid); ++order) {
      const Arcs silent = model_->find(state, kEpsilon, scratch_);
      const Arc* arc = std::find_if(silent.first, silent.last, [](const Arc& a) { return !a.output; });
      if (arc == silent.last) return;
      paid += arc->weight;
      state = arc->next;
    }
  }

  static constexpr int kMostOrders = 64;
  std::shared_ptr<const UnigramTree> tree_;
  MachinePtr model_;
  bool leading_pauses_;
  std::vector<Arc> scratch_;
};

}  // namespace wfst
