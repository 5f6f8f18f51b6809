// Which state of a known chain of HMM states each frame belongs to.
//
// Meaning: the Viterbi path, or the forward-backward occupancies, of a left-to-right chain whose
// states may each be used within a window of frames. The decoder chooses the HMMs and their
// times; this looks inside them.
// Cost: linear in the total length of the windows.
#pragma once

#include <array>

#include "fst/machine.h"

namespace wfst {

struct ChainState {
  int32_t column;        // of the scores
  int32_t begin, end;    // its window
  float transitions[3];  // costs of moving on by 0, 1 and 2 states
};

struct Occupancy {
  int32_t frame, state;
  float weight;
};

struct ChainAlignment {
  double log_likelihood;  // minus infinity if no path fits
  std::vector<Occupancy> occupancies;
  std::vector<std::array<float, 3>> transitions;  // how often each state's were taken
};

inline ChainAlignment align_chain(Span<ChainState> chain, const float* scores, int32_t frames,
                                  int32_t columns, bool best_only) {
  constexpr double kNever = -std::numeric_limits<double>::infinity(), kNegligible = 1e-3;
  const int32_t size = int32_t(chain.size());
  std::vector<ptrdiff_t> origin;  // cell (n, t) is at origin[n] + t
  ptrdiff_t cells = 0;
  for (const ChainState& state : chain) {
    require(0 <= state.column && state.column < columns && 0 <= state.begin &&
                state.begin <= state.end && state.end <= frames,
            "a state of the chain lies outside the scores");
    origin.push_back(cells - state.begin);
    cells += state.end - state.begin;
  }
  std::vector<double> forward(cells), weight(cells);

  // The log-likelihood of arriving in state n for frame t, and the share of each way in.
  const auto arrive = [&](int32_t n, int32_t t, double (&shares)[3]) {
    for (int32_t k = 0, from = n; k < 3; ++k, --from) {
      const bool open = from >= 0 && from < size && chain.first[from].begin < t &&
                        t <= chain.first[from].end;
      shares[k] = open ? forward[origin[from] + t - 1] - chain.first[from].transitions[k] : kNever;
    }
    const double* best = std::max_element(shares, shares + 3);
    const double top = *best;
    double total = 0;
    for (double& share : shares)
      total += share = &share == best ? 1 : best_only || !(share > top - 20) ? 0 : std::exp(share - top);
    for (double& share : shares) share /= total;
    return total > 1 ? top + std::log(total) : top;
  };

  double shares[3];
  for (int32_t n = 0; n < size; ++n)
    for (int32_t t = chain.first[n].begin; t < chain.first[n].end; ++t)
      forward[origin[n] + t] = (n == 0 && t == 0 ? 0 : arrive(n, t, shares)) +
                               scores[size_t(t) * columns + chain.first[n].column];

  ChainAlignment result{arrive(size, frames, shares), {}, std::vector<std::array<float, 3>>(size)};
  const auto hand_back = [&](int32_t n, int32_t t, double amount) {
    if (!(arrive(n, t, shares) > kNever)) return;
    for (int32_t k = 0; k < 3; ++k) {
      if (shares[k] == 0) continue;
      weight[origin[n - k] + t - 1] += amount * shares[k];
      result.transitions[n - k][k] += float(amount * shares[k]);
    }
  };
  hand_back(size, frames, 1);
  for (int32_t n = size; n-- > 0;)
    for (int32_t t = chain.first[n].end; t-- > chain.first[n].begin;) {
      const double amount = weight[origin[n] + t];
      if (amount > kNegligible) result.occupancies.push_back({t, n, float(amount)});
      if (amount > kNegligible * kNegligible) hand_back(n, t, amount);
    }
  std::reverse(result.occupancies.begin(), result.occupancies.end());
  return result;
}

}  // namespace wfst
