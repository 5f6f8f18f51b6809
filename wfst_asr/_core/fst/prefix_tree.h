// The tree in which sequences of labels share their beginnings.
//
// Meaning: node 0 is the root, and the others are numbered as the sequences first reach them.
// Cost: linear in the number of labels.
#pragma once

#include "fst/key_table.h"

namespace wfst {

struct PrefixTree {
  struct Node {
    int32_t parent, label;
    int32_t below;  // the distinct sequences that end here or further on
  };
  std::vector<Node> nodes{{kNone, kEpsilon, 0}};
  std::vector<int32_t> last;  // the node at which each sequence ends
};

// Sequence n has the labels from ends[n - 1] up to ends[n].
inline PrefixTree prefix_tree(Span<Label> labels, Span<int64_t> ends) {
  PrefixTree tree;
  KeyTable children;
  int64_t at = 0;
  for (const int64_t end : ends) {
    require(at <= end && size_t(end) <= labels.size(), "the ends do not fit the labels");
    int32_t node = 0;
    for (; at < end; ++at) {
      const int32_t child = 1 + children.number({node, labels.first[at], 0});
      if (size_t(child) == tree.nodes.size()) tree.nodes.push_back({node, labels.first[at], 0});
      node = child;
    }
    tree.nodes[node].below = 1;
    tree.last.push_back(node);
  }
  for (size_t node = tree.nodes.size(); --node > 0;)
    tree.nodes[tree.nodes[node].parent].below += tree.nodes[node].below;
  return tree;
}

}  // namespace wfst
