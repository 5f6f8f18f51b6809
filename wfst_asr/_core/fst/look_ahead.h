// Lazy composition for a left operand that writes its outputs late, as a prefix tree does.
//
// Meaning: the same relation and path costs as Composition. But no branch is entered that
// `right` cannot finish, each arc already carries the best cost that lies ahead of it, and an
// output is written as soon as only one is possible, which lets paths merge early.
// Preconditions: those of Composition. Any stored left operand works; only its trees gain.
// Cost: k log k, once, for a right state with k arcs. Then a state takes time linear in the
// number of those arcs that it can still reach.
#pragma once

#include "fst/compose.h"
#include "fst/stored_machine.h"

namespace wfst {

// Finds the trees in a machine and numbers their leaves.
//
// A leaf is an arc with an output. A state is inside a tree if it is not final, its one way in
// is an arc with no output, and all ways on lead through tree states to a leaf. The other
// states are hubs. Leaves are numbered depth first, so those below an arc form an interval.
class Forest {
 public:
  struct Branch {
    Label input;
    State next;
    int32_t leaves_end;  // its leaves start where those of the branch before it end
    bool is_leaf;
  };
  struct Leaf {
    int32_t number;
    float cost;  // of the whole path from its hub
  };
  struct Node {
    int32_t leaves_begin = 0;
    bool is_hub = true;
    Span<Branch> branches;
    Arcs links;  // arcs with no output from a hub to a hub
  };

  explicit Forest(std::shared_ptr<StoredMachine> machine);
  Forest(const Forest&) = delete;

  const std::shared_ptr<StoredMachine>& machine() const { return machine_; }
  const Node& node(State state) const { return nodes_[state]; }
  Span<Leaf> leaves_writing(Label label) const {
    if (size_t(label) + 1 >= label_offsets_.size()) return {};
    return {leaves_.data() + label_offsets_[label], leaves_.data() + label_offsets_[label + 1]};
  }

 private:
  void find_hubs();
  void number_leaves();

  std::shared_ptr<StoredMachine> machine_;
  std::vector<Node> nodes_;
  Arena<Branch> branches_;
  Arena<Arc> links_;
  std::vector<Leaf> leaves_;  // grouped by output label
  std::vector<int32_t> label_offsets_;
};

class LookAheadComposition : public PairMachine {
 public:
  // Without `leading_links`, paths may not begin with a move from hub to hub. For a lexicon
  // those are pauses, and a rule that is called from another leaves them to its caller.
  LookAheadComposition(std::shared_ptr<Forest> left, MachinePtr right, bool leading_links)
      : PairMachine(left->machine(), std::move(right),
                    leading_links ? kEitherMayMove : kLeftMustWait),
        forest_(std::move(left)) {}

 private:
  // A leaf and an arc of `right` that reads its output.
  struct Match {
    int32_t leaf;
    float cost;
    Label output;
    State next;
  };
  // Filter state kCommitted + n: the output is written and paid for, and the path is bound for
  // leaf n. The right state is already the one after the match.
  static constexpr int32_t kCommitted = 2;

  void expand(Key key, std::vector<Move>& moves) override;
  void follow_commitment(Key key, std::vector<Move>& moves) const;
  void descend(Key key, std::vector<Move>& moves);
  Span<Match> matches_of(State right_state);

  size_t operand_bytes() const override {
    return PairMachine::operand_bytes() + indexed_.bytes() + arena_.bytes() +
           matches_.size() * sizeof(Span<Match>);
  }
  void forget_operands(std::vector<Key>& live) override;

  std::shared_ptr<Forest> forest_;
  KeyTable indexed_;  // right states whose matches are known
  std::vector<Span<Match>> matches_;
  Arena<Match> arena_;
  std::vector<Arc> scratch_;
};

}  // namespace wfst
