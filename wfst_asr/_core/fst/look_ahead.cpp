#include "fst/look_ahead.h"

#include <numeric>

namespace wfst {

Forest::Forest(std::shared_ptr<StoredMachine> machine)
    : machine_(std::move(machine)), nodes_(machine_->size()) {
  find_hubs();
  number_leaves();
}

void Forest::find_hubs() {
  const State size = machine_->size();
  std::vector<int32_t> ways_in(size);
  std::vector<State> parent(size, kNone);
  for (State state = 0; state < size; ++state)
    for (const Arc& arc : machine_->arcs(state)) {
      ++ways_in[arc.next];
      if (arc.output == kEpsilon) parent[arc.next] = state;
    }
  for (State state = 0; state < size; ++state)
    nodes_[state].is_hub = ways_in[state] != 1 || parent[state] == kNone ||
                           state == machine_->start() || machine_->final_weight(state) < kInfinity;
  // A state that can reach a hub without writing is a hub itself, and so are its ancestors.
  for (State state = 0; state < size; ++state)
    for (const Arc& arc : machine_->arcs(state))
      if (arc.output == kEpsilon && nodes_[arc.next].is_hub)
        for (State up = state; !nodes_[up].is_hub; up = parent[up]) nodes_[up].is_hub = true;
}

void Forest::number_leaves() {
  struct Visit {
    Arcs rest;
    Branch* branch;  // the next one to fill in
    float cost;
  };
  std::vector<Visit> stack;
  std::vector<std::pair<Label, float>> found;
  const auto is_link = [&](const Arc& arc) {
    return arc.output == kEpsilon && nodes_[arc.next].is_hub;
  };
  const auto visit = [&](State state, float cost) {
    const Arcs arcs = machine_->arcs(state);
    const size_t link_count = std::count_if(arcs.first, arcs.last, is_link);
    Arc* links = links_.allocate(link_count);
    Branch* branches = branches_.allocate(arcs.size() - link_count);
    nodes_[state].leaves_begin = int32_t(found.size());
    nodes_[state].links = {links, std::copy_if(arcs.first, arcs.last, links, is_link)};
    nodes_[state].branches = {branches, branches + arcs.size() - link_count};
    stack.push_back({arcs, branches, cost});
  };

  for (State hub = 0; hub < machine_->size(); ++hub) {
    if (nodes_[hub].is_hub) visit(hub, 0);
    while (!stack.empty()) {
      Visit& top = stack.back();
      if (top.rest.empty()) {
        stack.pop_back();
        if (!stack.empty()) stack.back().branch[-1].leaves_end = int32_t(found.size());
        continue;
      }
      const Arc& arc = *top.rest.first++;
      if (is_link(arc)) continue;
      const bool is_leaf = arc.output != kEpsilon;
      if (is_leaf) found.emplace_back(arc.output, top.cost + arc.weight);
      *top.branch++ = {arc.input, arc.next, int32_t(found.size()), is_leaf};
      if (!is_leaf) visit(arc.next, top.cost + arc.weight);
    }
  }

  Label largest = 0;
  for (const auto& leaf : found) largest = std::max(largest, leaf.first);
  require(largest < 1 << 25, "an output label is too large to index");
  label_offsets_.assign(size_t(largest) + 2, 0);
  for (const auto& leaf : found) ++label_offsets_[leaf.first];
  std::partial_sum(label_offsets_.begin(), label_offsets_.end(), label_offsets_.begin());
  leaves_.resize(found.size());
  for (int32_t n = int32_t(found.size()); n-- > 0;)
    leaves_[--label_offsets_[found[n].first]] = {n, found[n].second};
}

void LookAheadComposition::expand(Key key, std::vector<Move>& moves) {
  if (key.c >= kCommitted) return follow_commitment(key, moves);
  descend(key, moves);
  const Forest::Node& node = forest_->node(key.a);
  if (!node.is_hub) return;
  if (key.c == kEitherMayMove)
    for (const Arc& x : node.links)
      moves.push_back({x.input, kEpsilon, x.weight, {x.next, key.b, kEitherMayMove}});
  move_right(key, right_->peek(key.b, scratch_), !node.links.empty(), moves);
}

void LookAheadComposition::follow_commitment(Key key, std::vector<Move>& moves) const {
  const Forest::Branch* branch = forest_->node(key.a).branches.first;
  while (branch->leaves_end <= key.c - kCommitted) ++branch;
  const int32_t filter = branch->is_leaf ? kEitherMayMove : key.c;
  moves.push_back({branch->input, kEpsilon, 0, {branch->next, key.b, filter}});
}

void LookAheadComposition::descend(Key key, std::vector<Move>& moves) {
  const Forest::Node& node = forest_->node(key.a);
  const Span<Match> matches = matches_of(key.b);
  const Match* match = std::partition_point(
      matches.first, matches.last, [&](const Match& m) { return m.leaf < node.leaves_begin; });

  float best_below_node = kInfinity;
  for (const Forest::Branch& branch : node.branches) {
    const Match* const first = match;
    float best = kInfinity;
    for (; match != matches.last && match->leaf < branch.leaves_end; ++match)
      best = std::min(best, match->cost);
    best_below_node = std::min(best_below_node, best);

    if (branch.is_leaf || match - first == 1) {
      for (const Match* m = first; m != match; ++m) {
        const int32_t filter = branch.is_leaf ? kEitherMayMove : kCommitted + m->leaf;
        moves.push_back({branch.input, m->output, m->cost, {branch.next, m->next, filter}});
      }
    } else if (match != first) {
      moves.push_back({branch.input, kEpsilon, best, {branch.next, key.b, kEitherMayMove}});
    }
  }
  // The arcs that led into the tree have paid this much already.
  if (!node.is_hub)
    for (Move& move : moves) move.weight -= best_below_node;
}

Span<LookAheadComposition::Match> LookAheadComposition::matches_of(State right_state) {
  const size_t index = indexed_.number({right_state, 0, 0});
  if (index == matches_.size()) matches_.emplace_back();
  if (matches_[index].first) return matches_[index];

  const Arcs arcs = right_->peek(right_state, scratch_);
  size_t count = 0;
  for (const Arc& y : arcs) count += forest_->leaves_writing(y.input).size();
  Match* const first = arena_.allocate(count);
  Match* last = first;
  for (const Arc& y : arcs)
    for (const Forest::Leaf& leaf : forest_->leaves_writing(y.input))
      if (const float cost = leaf.cost + y.weight; cost < kInfinity)
        *last++ = {leaf.number, cost, y.output, y.next};
  std::sort(first, last, [](const Match& x, const Match& y) { return x.leaf < y.leaf; });
  return matches_[index] = {first, last};
}

void LookAheadComposition::forget_operands(std::vector<Key>& live) {
  indexed_ = KeyTable();
  matches_ = std::vector<Span<Match>>();
  arena_ = Arena<Match>();
  PairMachine::forget_operands(live);
}

}  // namespace wfst
