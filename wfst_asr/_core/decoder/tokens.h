// What a state holds, and what happens where paths meet.
//
// A state holds a list of width() tokens, cheapest first; a dead token ends it early. The three
// policies here differ only in what becomes of the losers. Each has:
//
//   shift(own, cost, cutoff)
//       own = own + cost
//   merge(own, own_cost, other, other_cost, cutoff)
//       own = the best of (own + own_cost) and (other + other_cost)
//   offer(own, from, cost, cutoff, move) -> whether own changed
//       own = the best of own and (from + cost), each after move(token)
#pragma once

#include "decoder/path_table.h"
#include "decoder/traceback.h"

namespace wfst {

struct Token {
  float cost = kInfinity;  // relative to History::base
  int32_t path = PathTable::kEmptyPath;
  int32_t step = Traceback::kOrigin;
  float weights = 0;  // the network weights and penalties met since that step

  bool alive() const { return cost < kInfinity; }
};

// The tables that tokens point into.
struct History {
  PathTable paths;
  Traceback traceback;
  int32_t frame = 0;
  double base = 0;  // taken out of token costs frame by frame, so that floats stay precise

  // The frame on which a token entered its HMM.
  int32_t entered(const Token& token) const { return traceback.steps()[token.step].frame; }
};

struct SingleToken {
  static constexpr int width() { return 1; }
  void shift(Token* own, float cost, float) { own->cost += cost; }
};

// Viterbi: losers are dropped.
class OneBest : public SingleToken {
 public:
  static constexpr bool kUsesPaths = false;
  static constexpr int kVisitsForRivals = 0;

  void merge(Token* own, float own_cost, const Token* other, float other_cost, float) {
    const float stay = own->cost + own_cost, move = other->cost + other_cost;
    const Token* const sources[] = {own, other};  // a table, as a branch here is unpredictable
    *own = *sources[move < stay];
    own->cost = std::min(stay, move);
  }

  template <class Move>
  bool offer(Token* own, const Token* from, float cost, float cutoff, Move move) {
    Token token = *from;
    token.cost += cost;
    if (!(token.cost < std::min(cutoff, own->cost))) return false;
    move(token);
    *own = token;
    return true;
  }
};

// Watson's n-best: the n cheapest tokens with different paths, merged in time linear in n.
class NBest {
 public:
  static constexpr bool kUsesPaths = true;
  static constexpr int kVisitsForRivals = 0;
  NBest(History& history, int n) : paths_(history.paths), n_(n), merged_(n), moved_(n) {}
  int width() const { return n_; }

  void shift(Token* own, float cost, float cutoff) {
    int count = 0;
    while (count < n_ && (own[count].cost += cost) < cutoff) ++count;
    if (count < n_) own[count].cost = kInfinity;
  }

  // Returns whether any token of `other` was taken.
  bool merge(Token* own, float own_cost, const Token* other, float other_cost, float cutoff) {
    const Token *x = own, *y = other;
    const auto cost_at = [&](const Token* token, const Token* list, float cost) {
      return token == list + n_ ? kInfinity : token->cost + cost;
    };
    float x_cost = x->cost + own_cost, y_cost = y->cost + other_cost;
    int count = 0;
    bool taken = false;
    paths_.new_round();
    while (count < n_ && std::min(x_cost, y_cost) < cutoff) {
      Token& token = merged_[count];
      if (x_cost <= y_cost) {
        token = *x;
        token.cost = std::exchange(x_cost, cost_at(++x, own, own_cost));
        count += paths_.claim(token.path);
      } else {
        token = *y;
        token.cost = std::exchange(y_cost, cost_at(++y, other, other_cost));
        const bool is_new = paths_.claim(token.path);
        count += is_new;
        taken |= is_new;
      }
    }
    for (int i = 0; i < count; ++i) own[i] = merged_[i];
    if (count < n_) own[count].cost = kInfinity;
    return taken;
  }

  template <class Move>
  bool offer(Token* own, const Token* from, float cost, float cutoff, Move move) {
    int count = 0;
    for (; count < n_ && from[count].cost + cost < cutoff; ++count) {
      moved_[count] = from[count];
      moved_[count].cost += cost;
      move(moved_[count]);
    }
    if (count == 0) return false;
    if (count < n_) moved_[count].cost = kInfinity;
    return merge(own, 0, moved_.data(), 0, cutoff);
  }

 private:
  PathTable& paths_;
  int n_;
  std::vector<Token> merged_, moved_;
};

// Viterbi, but a close loser is noted in the winner's traceback as a rival. The traceback then
// is a lattice of all paths within the beams, each at its true cost.
class Rivals : public SingleToken {
 public:
  static constexpr bool kUsesPaths = false;
  // A state's epsilon arcs are followed again for rivals that come late, but not round a cycle
  // for ever.
  static constexpr int kVisitsForRivals = 4;
  Rivals(History& history, float beam) : history_(history), beam_(beam) {}

  bool merge(Token* own, float own_cost, const Token* other, float other_cost, float cutoff) {
    Token loser = *other;
    loser.cost += other_cost;
    own->cost += own_cost;
    const bool replaced = loser.cost < own->cost;
    if (replaced) std::swap(*own, loser);
    const float excess = loser.cost - own->cost;
    if (loser.cost < cutoff && excess < beam_ && loser.step != own->step)
      own->step = history_.traceback.add({history_.base + own->cost, own->step,
                                          history_.entered(*own), kEpsilon, kEpsilon, 0, loser.step,
                                          excess, loser.weights - own->weights});
    return replaced;
  }

  template <class Move>
  bool offer(Token* own, const Token* from, float cost, float cutoff, Move move) {
    Token token = *from;
    token.cost += cost;
    if (!(token.cost < std::min(cutoff, own->cost + beam_))) return false;
    move(token);
    return merge(own, 0, &token, 0, cutoff);
  }

 private:
  History& history_;
  float beam_;
};

}  // namespace wfst
