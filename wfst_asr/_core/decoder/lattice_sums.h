// Sums over all paths of a lattice, whose arcs are sorted by source and lead to later states.
// State 0 is the start and the last state is the end; every state is on a path between them.
#pragma once

#include "fst/machine.h"

namespace wfst {

struct Ends {
  int32_t source, target;
};

// The cost from the start to each state, and from each to the end: of the best path or, if
// `summed`, of all paths together.
inline std::pair<std::vector<double>, std::vector<double>> distances(
    Span<Ends> arcs, const double* costs, int32_t states, bool summed) {
  const auto add = [=](double& total, double cost) {
    const double gap = std::abs(total - cost);
    total = std::min(total, cost) - (summed && gap < kInfinity ? std::log1p(std::exp(-gap)) : 0);
  };
  std::vector<double> before(states, kInfinity), after(states, kInfinity);
  before.front() = after.back() = 0;
  for (size_t at = 0; at < arcs.size(); ++at)
    add(before[arcs.first[at].target], before[arcs.first[at].source] + costs[at]);
  for (size_t at = arcs.size(); at-- > 0;)
    add(after[arcs.first[at].source], after[arcs.first[at].target] + costs[at]);
  return {std::move(before), std::move(after)};
}

// So much of the probability aligns this arc's word with this position.
struct Vote {
  double probability;
  int32_t position, arc;
};

// Aligns all paths with one sentence by the recursion of Xu, Povey, Mangu and Zhu (2011), which
// bounds the expected number of word errors from above. kEpsilon in `sentence` is a gap that a
// word may fill. What the votes for a position lack of 1 is the probability of no word there.
// Cost: time in arcs times positions, and memory in states times positions.
inline std::vector<Vote> align_paths(Span<Ends> arcs, const Label* words, const double* costs,
                                     int32_t states, Span<Label> sentence) {
  constexpr double kBesideAGap = 1e-5;  // so that a word would rather fill one
  enum Move : uint8_t { kPair, kSkipArc, kSkipPosition };
  const std::vector<double> before = distances(arcs, costs, states, true).first;
  const size_t width = sentence.size() + 1;
  const auto share = [&](size_t at) {
    return std::exp(before[arcs.first[at].target] - before[arcs.first[at].source] - costs[at]);
  };

  // For each state and each beginning of the sentence, the mean errors of the paths to it.
  std::vector<double> errors(states * width), row(width);
  std::vector<Move> moves(width);
  for (size_t q = 1; q < width; ++q) errors[q] = errors[q - 1] + (sentence.first[q - 1] != kEpsilon);
  const auto align_arc = [&](size_t at) {
    const double* from = &errors[arcs.first[at].source * width];
    const double skip_arc = words[at] ? 1 + kBesideAGap : 0;
    row[0] = from[0] + skip_arc;
    moves[0] = kSkipArc;
    for (size_t q = 1; q < width; ++q) {
      const Label word = sentence.first[q - 1];
      const double ways[] = {from[q - 1] + (word != words[at]), from[q] + skip_arc,
                             row[q - 1] + (word != kEpsilon)};
      moves[q] = Move(std::min_element(ways, ways + 3) - ways);
      row[q] = ways[moves[q]];
    }
  };
  for (size_t at = 0; at < arcs.size(); ++at) {
    align_arc(at);
    double* to = &errors[arcs.first[at].target * width];
    const double weight = share(at);
    for (size_t q = 0; q < width; ++q) to[q] += weight * row[q];
  }

  // Backwards: the probability that the alignment passes each state at each position.
  std::vector<double> passes(states * width);
  std::vector<Vote> votes;
  passes.back() = 1;
  for (size_t at = arcs.size(); at-- > 0;) {
    align_arc(at);
    const double* to = &passes[arcs.first[at].target * width];
    double* from = &passes[arcs.first[at].source * width];
    const double weight = share(at);
    double probability = 0;
    for (size_t q = width; q-- > 0;) {
      probability += weight * to[q];
      if (moves[q] == kSkipPosition || probability == 0) continue;
      if (moves[q] == kPair && words[at]) votes.push_back({probability, int32_t(q - 1), int32_t(at)});
      from[q - (moves[q] == kPair)] += std::exchange(probability, 0);
    }
  }
  return votes;
}

}  // namespace wfst
