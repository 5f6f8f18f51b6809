#include "decoder/word_lattice.h"

#include <map>
#include <numeric>
#include <queue>
#include <tuple>

namespace wfst {
namespace {

// A way from a state of the lattice to a step, with the words that are written but not ended.
struct Way {
  int32_t state;
  Label word, next_word;
  double excess;  // over the best way to that step
  double weights;

  auto key() const { return std::tie(state, word, next_word); }
};

void keep_best_of_each(std::vector<Way>& ways) {
  std::sort(ways.begin(), ways.end(), [](const Way& x, const Way& y) {
    return x.key() != y.key() ? x.key() < y.key() : x.excess < y.excess;
  });
  const auto same = [](const Way& x, const Way& y) { return x.key() == y.key(); };
  ways.erase(std::unique(ways.begin(), ways.end(), same), ways.end());
}

// The best way for each word from each boundary to each other. A sentence has many such paths.
std::vector<WordArc> arcs_between_boundaries(Span<Step> all, const Label* words,
                                             const uint8_t* boundaries, double beam) {
  const Step* steps = all.first;
  const int32_t last = int32_t(all.size()) - 1;
  std::vector<double> excess_ahead(all.size(), kInfinity);
  std::vector<int32_t> last_use(all.size(), kNone);
  excess_ahead[last] = 0;
  for (int32_t at = last; at > 0; --at) {
    const Step& step = steps[at];
    require(step.previous >= 0 && step.previous < at && step.rival >= kNone && step.rival < at,
            "a step must point to older steps");
    for (const auto& [from, excess] : {std::pair(step.previous, 0.f), {step.rival, step.rival_excess}}) {
      if (from == kNone) continue;
      excess_ahead[from] = std::min(excess_ahead[from], excess_ahead[at] + excess);
      last_use[from] = std::max(last_use[from], at);
    }
  }

  struct Arrival {
    double cost;
    int32_t frame;
  };
  std::vector<Arrival> states{{steps[0].cost, 0}};
  std::vector<std::vector<Way>> ways(all.size());
  std::vector<WordArc> arcs;
  std::vector<Way> found;
  ways[0] = {{0, kEpsilon, kEpsilon, 0, 0}};
  for (int32_t at = 1; at <= last; ++at) {
    const Step& step = steps[at];
    const auto extend = [&](int32_t from, float excess, float weights) {
      for (Way way : ways[from]) {
        if ((way.excess += excess) + excess_ahead[at] > beam) continue;
        require(!words[at] || !way.next_word, "a path writes its words too far ahead");
        if (words[at]) (way.word ? way.next_word : way.word) = words[at];
        way.weights += weights;
        found.push_back(way);
      }
      if (last_use[from] == at) std::vector<Way>().swap(ways[from]);
    };
    found.clear();
    extend(step.previous, 0, step.weights);
    if (step.rival != kNone) {
      extend(step.rival, step.rival_excess, step.rival_weights);
      keep_best_of_each(found);
    }
    if (at < last && boundaries[at] == kNoBoundary) {
      ways[at] = found;
      continue;
    }

    // The step becomes a state for each word that may have been written ahead.
    std::sort(found.begin(), found.end(), [](const Way& x, const Way& y) { return x.excess < y.excess; });
    const bool ends_word = at < last && boundaries[at] == kEndsWord;
    for (Way& way : found) {
      require(ends_word ? way.word : at < last || !way.word, "a path's words do not match its HMMs");
      const Label word = ends_word ? std::exchange(way.word, std::exchange(way.next_word, 0)) : kEpsilon;
      auto onward = std::find_if(ways[at].begin(), ways[at].end(), [&](const Way& other) {
        return other.word == way.word && other.next_word == way.next_word;
      });
      const double cost = step.cost + way.excess;
      if (onward == ways[at].end()) {
        onward = ways[at].insert(onward, {int32_t(states.size()), way.word, way.next_word, way.excess, 0});
        states.push_back({cost, step.frame});
      }
      const Arrival& from = states[way.state];
      arcs.push_back({cost - from.cost, way.weights, way.state, onward->state, word, from.frame, step.frame});
    }
  }
  std::stable_sort(arcs.begin(), arcs.end(),
                   [](const WordArc& x, const WordArc& y) { return x.source < y.source; });
  return arcs;
}

// Leaves each sentence its best path. As in determinisation, the beginning of a sentence leads to
// a subset of states, each with a residual cost. But the subset does not become one state: each
// member becomes a copy of its state, which keeps only its best way in. So arcs keep their frames.
class Disambiguation {
 public:
  Disambiguation(std::vector<WordArc> arcs, double beam) : arcs_(std::move(arcs)) {
    for (const WordArc& arc : arcs_) end_ = std::max(end_, arc.target);
    first_arc_.assign(end_ + 2, 0);
    for (const WordArc& arc : arcs_) ++first_arc_[arc.source + 1];
    std::partial_sum(first_arc_.begin(), first_arc_.end(), first_arc_.begin());
    ahead_.assign(end_ + 1, kInfinity);
    ahead_[end_] = 0;
    for (auto arc = arcs_.rbegin(); arc != arcs_.rend(); ++arc)
      ahead_[arc->source] = std::min(ahead_[arc->source], arc->cost + ahead_[arc->target]);
    limit_ = ahead_[0] + beam;

    const size_t most_links = kLinksForAFrame * (size_t(arcs_.back().end) + kSpareFrames);
    arrive({{0, {0, kNone, kNone}}}, 0);
    while (!queue_.empty()) {
      const auto [total, subset] = queue_.top();
      if (links_.size() > most_links && total > ahead_[0] + kQuantum) break;
      queue_.pop();
      if (!std::exchange(subsets_[subset].expanded, true)) expand(subset);
    }
  }

  // Copies that lead nowhere are dropped, and those with the same ways on become one state.
  std::vector<WordArc> arcs() const {
    std::vector<std::vector<Link>> links_of(originals_.size());
    for (const Link& link : links_) links_of[link.source].push_back(link);
    std::vector<int32_t> order(originals_.size()), merged(originals_.size(), kNone);
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(),
                     [&](int32_t x, int32_t y) { return originals_[x] > originals_[y]; });

    std::map<Pairs, int32_t> numbers;  // by ways on, counted from the end
    std::vector<WordArc> result;
    for (const int32_t copy : order) {
      Pairs onward;
      for (const Link& link : links_of[copy])
        if (merged[link.target] != kNone) onward.emplace_back(link.arc, merged[link.target]);
      if (onward.empty() && originals_[copy] != end_) continue;
      std::sort(onward.begin(), onward.end());
      const auto [entry, is_new] = numbers.emplace(onward, int32_t(numbers.size()));
      merged[copy] = entry->second;
      if (!is_new) continue;
      for (const auto& [arc, target] : onward) {
        result.push_back(arcs_[arc]);
        result.back().source = merged[copy];
        result.back().target = target;
      }
    }
    const int32_t last = int32_t(numbers.size()) - 1;
    for (WordArc& arc : result) {
      arc.source = last - arc.source;
      arc.target = last - arc.target;
    }
    std::reverse(result.begin(), result.end());
    return result;
  }

 private:
  // The best way to a state: its cost, and its last arc with the copy that this leaves.
  struct Member {
    double cost;
    int32_t arc, from;
  };
  using Members = std::map<int32_t, Member>;  // by state
  using Pairs = std::vector<std::pair<int32_t, int32_t>>;
  struct Subset {
    std::vector<double> residuals;
    int32_t first_copy;
    double cost = kInfinity;  // of the best beginning that leads here
    bool expanded = false;
  };
  // An arc between two copies.
  struct Link {
    int32_t source, target, arc;
  };
  static constexpr double kQuantum = 1e-3;  // residuals that round to the same multiple are equal
  static constexpr size_t kLinksForAFrame = 2000, kSpareFrames = 100;

  // Links up the subset of these states, which is made if it is new.
  void arrive(const Members& members, double cost_before) {
    double least = kInfinity, least_total = kInfinity;
    for (const auto& [state, member] : members) {
      least = std::min(least, member.cost);
      least_total = std::min(least_total, member.cost + ahead_[state]);
    }
    Pairs key;
    for (const auto& [state, member] : members)
      key.emplace_back(state, int32_t(std::lround((member.cost - least) / kQuantum)));
    const auto [entry, is_new] = numbers_.emplace(std::move(key), int32_t(subsets_.size()));
    if (is_new) subsets_.push_back({{}, int32_t(originals_.size())});
    Subset& subset = subsets_[entry->second];
    int32_t copy = subset.first_copy;
    for (const auto& [state, member] : members) {
      if (is_new) {
        subset.residuals.push_back(member.cost - least);
        originals_.push_back(state);
      }
      if (member.arc != kNone) links_.push_back({member.from, copy, member.arc});
      ++copy;
    }
    if (cost_before + least < subset.cost) {
      subset.cost = cost_before + least;
      queue_.emplace(cost_before + least_total, entry->second);
    }
  }

  // Pauses lead to later members of the same subset, and each word to another subset.
  void expand(int32_t number) {
    const Subset subset = subsets_[number];
    Members members;
    for (int32_t n = 0; n < int32_t(subset.residuals.size()); ++n)
      members[originals_[subset.first_copy + n]] = {subset.residuals[n], kNone, subset.first_copy + n};
    std::map<Label, Members> after;
    for (const auto& [state, member] : members) {
      int32_t copy = member.from;
      if (member.arc != kNone) {
        copy = int32_t(originals_.size());
        originals_.push_back(state);
        links_.push_back({member.from, copy, member.arc});
      }
      for (int32_t at = first_arc_[state]; at < first_arc_[state + 1]; ++at) {
        const WordArc& arc = arcs_[at];
        const Member next{member.cost + arc.cost, at, copy};
        if (subset.cost + next.cost + ahead_[arc.target] > limit_) continue;
        Member& best = (arc.word ? after[arc.word] : members).emplace(arc.target, next).first->second;
        if (next.cost < best.cost) best = next;
      }
    }
    for (const auto& [word, reached] : after) arrive(reached, subset.cost);
  }

  std::vector<WordArc> arcs_;
  int32_t end_ = 0;
  std::vector<int32_t> first_arc_;
  std::vector<double> ahead_;  // the best cost from each state to the end
  double limit_;

  std::vector<Subset> subsets_;
  std::map<Pairs, int32_t> numbers_;
  using Waiting = std::pair<double, int32_t>;  // the cost of its best sentence, and a subset
  std::priority_queue<Waiting, std::vector<Waiting>, std::greater<>> queue_;
  std::vector<int32_t> originals_;  // the state of each copy
  std::vector<Link> links_;
};

}  // namespace

std::vector<WordArc> word_lattice(Span<Step> steps, const Label* words, const uint8_t* boundaries,
                                  double beam) {
  if (steps.size() < 2) return {};
  beam = std::clamp(beam, 1e-3, 1e6);  // rounding must neither lose the best path nor overflow
  return Disambiguation(arcs_between_boundaries(steps, words, boundaries, beam), beam).arcs();
}

}  // namespace wfst
