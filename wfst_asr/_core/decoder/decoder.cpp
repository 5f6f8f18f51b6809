#include "decoder/decoder.h"

#include "decoder/frame_index.h"
#include "decoder/likely_tokens.h"
#include "decoder/network_view.h"
#include "decoder/token_holders.h"

namespace wfst {
namespace {

constexpr float kSameWordsMargin = 6;  // more than the weights that a pause may be paid ahead

// The highest of these log-likelihoods, 0 if all are impossible, and infinity if one is NaN.
WFST_WIDEST_VECTORS
float best_score(const float* scores, size_t count) {
  float top = -kInfinity;
  int invalid = 0;
#pragma omp simd reduction(max : top) reduction(| : invalid)
  for (size_t i = 0; i < count; ++i) {
    top = scores[i] > top ? scores[i] : top;
    invalid |= !(scores[i] < kInfinity);
  }
  return invalid ? kInfinity : top == -kInfinity ? 0 : top;
}

WFST_WIDEST_VECTORS
void as_costs(const float* scores, size_t count, float top, float scale, float shift, float* costs) {
  for (size_t i = 0; i < count; ++i) costs[i] = scale * (top - scores[i]) - shift;
}

template <class Policy>
class TokenPassing : public Decoder {
 public:
  template <class MakePolicy>
  TokenPassing(MachinePtr network, std::shared_ptr<const HmmSet> hmms, std::vector<uint8_t> roles,
               SearchOptions options, MakePolicy make_policy)
      : network_(std::move(network)), hmms_(std::move(hmms)), options_(options),
        history_{PathTable(std::move(roles)), {}}, policy_(make_policy(history_)),
        look_ahead_(*hmms_, options.look_ahead, options.acoustic_scale), likely_(*hmms_, options.token_beam),
        active_(size_t(hmms_->longest()) * width()), reached_(width()),
        scratch_(width()), unknown_ahead_(hmms_->next_phones()), pauses_ahead_(hmms_->next_phones(), kInfinity) {
    restart();
  }

  void restart() override {
    history_.paths.clear();
    history_.traceback.clear();
    history_.frame = 0;
    history_.base = 0;
    collect_at_ = kCollectEvery;
    activity_.clear();
    reference_.assign(1, 0);
    look_ahead_.restart();
    likely_.restart();
    held_.clear();
    held_frames_ = 0;
    active_.clear();
    clear_reached();
    best_ = 0;
    cutoff_ = kInfinity;
    after_blank_ = must_leave_ = false;
    if (const std::optional<Key> start = network_.start()) {
      std::fill(scratch_.begin(), scratch_.end(), Token());
      scratch_[0].cost = 0;
      reach(*start, scratch_.data(), 0, {int32_t(hmms_->any_phone()), kNone}, kEpsilon, kEpsilon);
      follow_epsilons();
    }
  }

  void advance(const float* scores, size_t frames, Span<int32_t> columns, bool last) override {
    use_columns(columns);
    const size_t size = columns.size(), total = held_frames_ + frames;
    look_ahead_.read(scores, frames, size);
    const size_t ready = total - (last ? 0 : look_ahead_.waiting());
    const size_t old = std::min(ready, held_frames_);
    for (size_t t = 0; t < ready; ++t)
      pass_frame(t < old ? held_.data() + t * size : scores + (t - old) * size);
    leave_if_due();
    held_.erase(held_.begin(), held_.begin() + old * size);
    held_.insert(held_.end(), scores + (ready - old) * size, scores + frames * size);
    held_frames_ = total - ready;
  }

  void extend_reference(Span<double> costs) override {
    reference_.insert(reference_.end(), costs.first, costs.last);
  }

  Progress progress(Span<uint8_t> roles) override {
    Token leader;
    std::vector<int32_t> live;
    for_each_contender([&](Token& token) {
      if (token.cost < leader.cost) leader = token;
      live.push_back(token.step);
    });
    const auto counts = [&](Label label) {
      return size_t(label) >= roles.size() || roles.first[label] != kIgnored;
    };
    const Traceback& traceback = history_.traceback;
    std::vector<int32_t> shared = traceback.shared_outputs(leader.step, counts);
    Progress result{traceback.path_to(leader.step), shared[leader.step], {}, kInfinity};
    for (int32_t step : live) result.stable = std::min(result.stable, shared[step]);

    int32_t best = kNone;
    for (int32_t at = 0; at < reached_.size(); ++at) {
      const float cost = reached_.tokens(at)->cost + network_.final_weight(reached_[at].state);
      if (cost - leader.cost >= result.final_excess) continue;
      best = at;
      result.final_excess = cost - leader.cost;
    }
    if (best == kNone) return result;

    const Token& ending = *reached_.tokens(best);
    shared = traceback.shared_outputs(ending.step, counts);
    for (int32_t at = 0; at < reached_.size(); ++at) {
      const Token& token = *reached_.tokens(at);
      const float margin = shared[token.step] == shared[ending.step] ? kSameWordsMargin : 0;
      if (at == best || (token.cost < ending.cost + margin && is_between_words(token)))
        result.end_states.push_back(network_.state_of(reached_[at].state));
    }
    return result;
  }

  bool is_between_words(const Token& token) const {
    const Label last = history_.traceback.last_hmm(token.step);
    return last && !hmms_->hmm(last).continues_word;
  }

  std::vector<Hypothesis> best() override {
    std::vector<Token> winners = finish();
    const bool complete = winners[0].alive();
    if (!complete) {
      winners.resize(1);
      for_each_token([&](Token& token) {
        if (token.cost < winners[0].cost) winners[0] = token;
      });
    }
    std::vector<Hypothesis> result;
    for (const Token& token : winners) {
      if (!token.alive()) break;
      result.push_back(
          {history_.base + token.cost, complete, history_.traceback.path_to(token.step)});
    }
    return result;
  }

  std::vector<Step> lattice() override {
    Token end = finish()[0];
    if (!end.alive()) return {};
    Traceback copy = history_.traceback;
    end.step = copy.add(
        {history_.base + end.cost, end.step, history_.frame, kEpsilon, kEpsilon, end.weights});
    copy.cut_rivals({&end.step}, options_.lattice_beam);
    copy.collect({&end.step});
    return copy.steps();
  }

  const std::vector<int32_t>& activity() const override { return activity_; }

 private:
  // An HMM with tokens in it. Arcs with the same HMM and destination share one, as their
  // weights and outputs are applied on the way in.
  struct ActiveHmm {
    Hmm hmm;
    Label label;
    Key next;
    float best;  // of its tokens' costs with their look-ahead
  };
  // What may follow an HMM that has been left.
  struct Sequel {
    int32_t phone;   // the one that its tokens are bound for, as Hmm::next_phone
    int32_t barred;  // as HmmSet::barred_after
  };
  // A network state with tokens in it, between two frames.
  struct ReachedState {
    Key state;
    Sequel sequel;
    Arcs arcs = {};
    int32_t visits = 0;
    bool queued = false;
  };
  static constexpr size_t kCollectEvery = 1 << 15, kMostReached = 1 << 21;
  // How much better than a phone's plain HMM one in context is allowed to fit a frame.
  static constexpr float kSlack = 0.4f, kSlackInScores = 1.5f;

  int width() const { return policy_.width(); }
  float emission(int32_t tied) const { return emissions_[column_of_[tied]]; }

  void use_columns(Span<int32_t> columns) {
    if (!emissions_.empty() && std::equal(columns.first, columns.last, columns_.begin(), columns_.end()))
      return;
    require(held_frames_ == 0, "the columns of the scores have changed");
    int32_t tied_states = hmms_->tied_states();
    for (int32_t tied : columns) {
      require(tied >= 0 && tied < kMaxTiedStates, "a tied state is out of range");
      tied_states = std::max(tied_states, tied + 1);
    }
    columns_.assign(columns.first, columns.last);
    emissions_.assign(columns.size() + 1, kInfinity);
    column_of_.assign(tied_states, int32_t(columns.size()));
    for (size_t i = 0; i < columns.size(); ++i) column_of_[columns.first[i]] = int32_t(i);
    look_ahead_.use_columns(column_of_, columns.size());
  }

  void pass_frame(const float* scores) {
    const float top = best_score(scores, columns_.size());
    require(top < kInfinity, "a score is NaN or infinite");
    const float shift = best_ < kInfinity ? best_ : 0;  // brings the best token back near zero
    as_costs(scores, columns_.size(), top, options_.acoustic_scale, shift, emissions_.data());
    const bool is_blank = likely_.is_on() && likely_.choose(scores, top, columns_, emissions_.data()) &&
                          !hmms_->has_durations() && !look_ahead_.is_on();
    // After one sure blank all tokens are in blank states, so further ones cost them all the same.
    if (!(std::exchange(after_blank_, is_blank) && is_blank)) {
      leave_if_due();
      history_.base += shift;
      look_ahead_.step();
      update_hmms();
      narrow_beam();
      enter_hmms();
      narrow_beam();
      if (likely_.is_on()) likely_.note_rise(best_ / options_.acoustic_scale);
    }
    history_.base -= double(options_.acoustic_scale) * top;
    ++history_.frame;
    must_leave_ = true;
    activity_.push_back(active_.size());
  }

  // The non-emitting steps of the last frame. They wait until their result is needed.
  void leave_if_due() {
    if (!std::exchange(must_leave_, false)) return;
    leave_hmms();
    follow_epsilons();
    free_memory();
  }

  // Emitting step inside the HMMs. Those that the last frame's cutoff condemned go here.
  void update_hmms() {
    const float condemned = cutoff_;
    float best = kInfinity;
    float cutoff = width() > 1 ? estimate_cutoff() : kInfinity;
    active_index_.clear();
    for (int32_t at = 0; at < active_.size();) {
      ActiveHmm& active = active_[at];
      if (!(active.best < condemned)) {
        active_.remove(at, width());
        continue;
      }
      if (hmms_->has_durations()) drop_outstayed(active.hmm, active_.tokens(at));
      active.best = update_hmm(active.hmm, active_.tokens(at), cutoff);
      if (active.best < best) {
        best = active.best;
        leader_ = at;
        cutoff = std::min(cutoff, best + options_.beam);
      }
      active_index_.find_or_add({active.label, active.next.a, active.next.b}, at);
      ++at;
    }
    best_ = best;
    cutoff_ = best + options_.beam;
  }

  // A cutoff that is known before the update, from letting the leading HMM's tokens stay put.
  float estimate_cutoff() {
    if (leader_ >= active_.size() || hmms_->has_durations()) return kInfinity;
    const Hmm& hmm = active_[leader_].hmm;
    const auto ahead = look_ahead_.of(hmm);
    float best = kInfinity;
    for (int j = 0; j < hmm.size; ++j) {
      const HmmState& state = hmms_->states(hmm)[j];
      best = std::min(best, active_.tokens(leader_)[j * width()].cost + state.stay +
                                emission(state.tied) + ahead[j]);
    }
    return best + options_.beam + 1e-3f;
  }

  // Last state first, so that each state still sees the old tokens of those before it.
  float update_hmm(const Hmm& hmm, Token* tokens, float cutoff) {
    const HmmState* states = hmms_->states(hmm);
    const auto ahead = look_ahead_.of(hmm);
    float best = kInfinity;
    for (int j = hmm.size - 1; j > 0; --j) {
      Token* own = tokens + j * width();
      const float emitted = emission(states[j].tied);
      policy_.merge(own, states[j].stay + emitted, own - width(), states[j - 1].step + emitted,
                    cutoff - ahead[j]);
      if (j > 1 && states[j - 2].skip < kInfinity)
        policy_.merge(own, 0, own - 2 * width(), states[j - 2].skip + emitted, cutoff - ahead[j]);
      best = std::min(best, own->cost + ahead[j]);
    }
    policy_.shift(tokens, states[0].stay + emission(states[0].tied), cutoff - ahead[0]);
    return std::min(best, tokens->cost + ahead[0]);
  }

  void drop_outstayed(const Hmm& hmm, Token* tokens) {
    const Penalties& penalties = hmms_->penalties(hmm);
    for (int j = 0; j < hmm.size; ++j)
      reprice(tokens + j * width(), [&](const Token& token) {
        return penalties.outstayed(history_.frame + 1 - history_.entered(token)) ? kInfinity : 0;
      });
  }

  // Adds a cost of its own to each token of a list, and restores the order.
  template <class Cost>
  void reprice(Token* list, Cost cost) {
    Token* end = list;
    for (; end != list + width() && end->alive(); ++end) end->cost += cost(*end);
    std::sort(list, end, [](const Token& x, const Token& y) { return x.cost < y.cost; });
  }

  // Lowers the cutoff until at most max_active HMMs are below it, ties with the best apart.
  void narrow_beam() {
    if (active_.size() <= options_.max_active) return;
    costs_.clear();
    for (int32_t at = 0; at < active_.size(); ++at)
      if (active_[at].best < cutoff_) costs_.push_back(active_[at].best);
    if (costs_.size() <= size_t(options_.max_active)) return;
    std::nth_element(costs_.begin(), costs_.begin() + options_.max_active, costs_.end());
    cutoff_ = std::max(costs_[options_.max_active], std::nextafter(best_, kInfinity));
  }

  // Emitting step along the network's arcs, into the first states of their HMMs.
  // Finding an arc's HMM misses the cache, so the plain HMM of its phone is tried first.
  void enter_hmms() {
    const HmmSet& hmms = *hmms_;
    const float slack = kSlack + kSlackInScores * options_.acoustic_scale;
    for (size_t phone : hmms.pauses())
      pauses_ahead_[phone] = look_ahead_.knows(phone) ? emission(hmms.plain()[phone].first_tied) : -kInfinity;
    for (int32_t from = 0; from < reached_.size(); ++from) {
      const ReachedState& reached = reached_[from];
      const Token* tokens = reached_.tokens(from);
      const auto [phone, barred] = reached.sequel;
      const auto take = [&, barred = barred](auto... arc) { enter(tokens, barred, arc...); };
      if (likely_.is_on()) {
        network_.visit_reading(reached.state, reached.arcs, likely_.labels(), take);
        continue;
      }
      const float* ahead = unknown_ahead_.data();
      float room = kInfinity;
      if (look_ahead_.knows(phone)) {
        ahead = look_ahead_.of_first_state(phone);
        room = cutoff_ + slack - tokens->cost - emission(hmms.plain()[phone].first_tied);
      } else if (look_ahead_.is_on() && size_t(phone) >= hmms.phones()) {
        ahead = pauses_ahead_.data();
        room = cutoff_ + slack - tokens->cost;
      }
      network_.visit_emitting(
          reached.state, reached.arcs,
          [&](Label link, float weight) { return weight + ahead[hmms.phone_of(link)] < room; }, take);
    }
  }

  void enter(const Token* tokens, int32_t barred, Label label, Label output, float weight, Key next) {
    const Hmm& hmm = hmms_->hmm(label);
    weight += hmms_->penalties(hmm).insertion;
    const float cost = weight + emission(hmm.first_tied);
    const float ahead = look_ahead_.of(hmm)[0], total = tokens->cost + cost + ahead;
    if (!(total < cutoff_) || hmm.first_tied == barred) return;

    const int32_t at = active_index_.find_or_add({label, next.a, next.b}, active_.size());
    if (at == active_.size()) active_.add({hmm, label, next, total}, width());
    policy_.offer(active_.tokens(at), tokens, cost, cutoff_ - ahead,
                  [&](Token& token) { record(token, weight, kEpsilon, output); });
    active_[at].best = std::min(active_[at].best, total);
    best_ = std::min(best_, total);
    cutoff_ = std::min(cutoff_, best_ + options_.beam);
  }

  void leave_hmms() {
    clear_reached();
    for (int32_t at = 0; at < active_.size(); ++at) {
      const ActiveHmm& active = active_[at];
      if (!(active.best < cutoff_)) continue;
      const int last = active.hmm.size - 1;
      const HmmState* states = hmms_->states(active.hmm);
      const Token* tokens = active_.tokens(at) + last * width();
      const float cutoff = cutoff_ - look_ahead_.before(active.hmm.next_phone);
      if (tokens->cost + states[last].step < cutoff) leave(active, tokens, states[last].step, states[last].tied);
      if (last > 0 && tokens[-width()].cost + states[last - 1].skip < cutoff)
        leave(active, tokens - width(), states[last - 1].skip, states[last - 1].tied);
    }
  }

  void leave(const ActiveHmm& active, const Token* tokens, float cost, int32_t tied) {
    const bool penalised = options_.confidence_penalty > 0 && active.hmm.ends_word;
    if (hmms_->has_durations() || penalised) {
      std::copy_n(tokens, width(), scratch_.begin());
      reprice(scratch_.data(), [&](const Token& token) {
        return hmms_->penalties(active.hmm).duration_cost(history_.frame - history_.entered(token)) +
               (penalised ? options_.confidence_penalty * shortfall(token) : 0);
      });
      tokens = scratch_.data();
    }
    reach(active.next, tokens, cost, {active.hmm.next_phone, hmms_->barred_after(tied)}, active.label, kEpsilon);
  }

  // Whisper's lack of confidence: how much dearer than the reference the token's word has been.
  float shortfall(const Token& token) const {
    const std::vector<Step>& steps = history_.traceback.steps();
    double acoustic = history_.base + token.cost - token.weights;
    const Step* start = &steps[token.step];
    for (; start->previous != kNone && (!start->hmm || hmms_->hmm(start->hmm).continues_word);
         start = &steps[start->previous])
      acoustic -= start->weights;
    require(size_t(history_.frame) < reference_.size(), "the reference is behind the scores");
    const double excess = acoustic - start->cost - (reference_[history_.frame] - reference_[start->frame]);
    return excess > 0 ? float(excess) : 0;
  }

  // Non-emitting step, first in first out. A state is visited again if it improves (as in
  // Bellman-Ford), so too many visits prove a negative cycle.
  void follow_epsilons() {
    for (size_t head = 0; head < queue_.size(); ++head) {
      fetch_arcs();
      const int32_t from = queue_[head];
      reached_[from].queued = false;
      const ReachedState reached = reached_[from];
      if (!network_.may_have_epsilons(reached.state, reached.arcs)) continue;
      require(++reached_[from].visits <= int64_t(reached_.size() + 1) * width() + Policy::kVisitsForRivals,
              "the network has a cycle of epsilon arcs with a negative cost");
      require(size_t(reached_.size()) < kMostReached,
              "epsilon arcs lead to too many states; the network may have an endless chain of them");
      const Token* tokens = reached_.tokens(from);
      for (int i = 0; i < width() && (scratch_[i] = tokens[i]).alive();) ++i;
      const auto phone_after = [&](Label link) { return link ? int32_t(hmms_->phone_of(link)) : reached.sequel.phone; };
      network_.visit_epsilons(
          reached.state, reached.arcs,
          [&](Label link, float weight) {
            return scratch_[0].cost + weight < cutoff_ - look_ahead_.before(phone_after(link));
          },
          [&](Label link, Label output, float weight, Key next) {
            if (history_.paths.role_of(output) != kBlocks)
              reach(next, scratch_.data(), weight, {phone_after(link), reached.sequel.barred}, kEpsilon, output);
          });
    }
  }

  // For many states at once, so that their cache misses overlap.
  void fetch_arcs() {
    for (; fetched_ < reached_.size(); ++fetched_) {
      reached_[fetched_].arcs = network_.right_arcs(reached_[fetched_].state);
      __builtin_prefetch(reached_[fetched_].arcs.first);
    }
  }

  // Offers tokens to a network state. They must not lie in reached_, which may move.
  void reach(Key state, const Token* tokens, float cost, Sequel sequel, Label hmm, Label output) {
    const float cutoff = cutoff_ - look_ahead_.before(sequel.phone);
    if (!(tokens->cost + cost < cutoff)) return;
    const Key identity{state.a, state.b, state.c + 2 * (sequel.barred + 1)};  // filters are 0 or 1
    const int32_t at = reached_index_.find_or_add(identity, reached_.size());
    if (at == reached_.size()) reached_.add({state, sequel}, width());
    const int32_t before = reached_.tokens(at)->step;
    const bool improved = policy_.offer(reached_.tokens(at), tokens, cost, cutoff,
                                        [&](Token& token) { record(token, hmm ? 0 : cost, hmm, output); });
    const bool has_new_rival = Policy::kVisitsForRivals > 0 && reached_.tokens(at)->step != before &&
                               reached_[at].visits < Policy::kVisitsForRivals;
    if ((improved || has_new_rival) && !std::exchange(reached_[at].queued, true)) queue_.push_back(at);
  }

  void clear_reached() {
    reached_.clear();
    reached_index_.clear();
    queue_.clear();
    fetched_ = 0;
  }

  void record(Token& token, float weight, Label hmm, Label output) {
    token.weights += weight;
    if (hmm == kEpsilon && output == kEpsilon) return;
    token.step = history_.traceback.add({history_.base + token.cost, token.step, history_.frame, hmm,
                                         output, std::exchange(token.weights, 0)});
    if (Policy::kUsesPaths && output) token.path = history_.paths.extend(token.path, output);
  }

  // The tokens that end here, with their final weights.
  std::vector<Token> finish() {
    std::vector<Token> winners(width());
    for (int32_t at = 0; at < reached_.size(); ++at) {
      const float weight = network_.final_weight(reached_[at].state);
      policy_.offer(winners.data(), reached_.tokens(at), weight, kInfinity,
                    [=](Token& token) { token.weights += weight; });
    }
    return winners;
  }

  template <class Visit>
  void for_each_token(Visit visit) {
    active_.for_each_token(width(), width(), visit);
    reached_.for_each_token(width(), width(), visit);
  }

  // Those that may yet become the best path. A token that is behind another in its list stays
  // behind it, unless tokens have costs of their own.
  template <class Visit>
  void for_each_contender(Visit visit) {
    const int depth = hmms_->has_durations() || options_.confidence_penalty > 0 ? width() : 1;
    active_.for_each_token(width(), depth, visit);
    reached_.for_each_token(width(), depth, visit);
  }

  void free_memory() {
    if (history_.traceback.size() > collect_at_) {
      std::vector<int32_t*> steps, paths;
      for_each_token([&](Token& token) {
        steps.push_back(&token.step);
        paths.push_back(&token.path);
      });
      if (options_.lattice_beam > 0) history_.traceback.cut_rivals(steps, options_.lattice_beam);
      history_.traceback.collect(steps);
      if (Policy::kUsesPaths) history_.paths.collect(paths);
      collect_at_ = 2 * (history_.traceback.size() + steps.size()) + kCollectEvery;
    }
    if (may_forget && network_.cache_bytes() > options_.cache_bytes) {
      std::vector<Key*> live;
      for (int32_t at = 0; at < active_.size(); ++at) live.push_back(&active_[at].next);
      for (int32_t at = 0; at < reached_.size(); ++at) live.push_back(&reached_[at].state);
      network_.forget(live);
      fetched_ = 0;
      fetch_arcs();
    }
  }

  NetworkView network_;
  std::shared_ptr<const HmmSet> hmms_;
  SearchOptions options_;
  History history_;
  Policy policy_;
  PhoneLookAhead look_ahead_;
  LikelyTokens likely_;
  bool after_blank_ = false, must_leave_ = false;

  TokenHolders<ActiveHmm> active_;
  TokenHolders<ReachedState> reached_;
  FrameIndex active_index_, reached_index_;
  std::vector<int32_t> queue_;  // of positions in reached_
  int32_t fetched_ = 0;         // so many of reached_ have their arcs

  std::vector<int32_t> columns_;
  std::vector<int32_t> column_of_;  // for each tied state
  std::vector<float> emissions_;    // this frame's cost of each column, and infinity for none
  std::vector<float> held_;         // rows of scores that wait for the look-ahead
  size_t held_frames_ = 0;
  float best_ = 0, cutoff_ = kInfinity;
  int32_t leader_ = 0;  // the active HMM that had the best token after the last update
  size_t collect_at_ = 0;
  std::vector<int32_t> activity_;
  std::vector<double> reference_;
  std::vector<Token> scratch_;
  std::vector<float> unknown_ahead_, pauses_ahead_;  // by next phone
  std::vector<float> costs_;
};

}  // namespace

std::unique_ptr<Decoder> Decoder::create(MachinePtr network, std::shared_ptr<const HmmSet> hmms,
                                         std::vector<uint8_t> roles, SearchOptions options) {
  require(network->input_sorted(), "the network must be sorted by input label");
  require(options.beam > 0 && options.max_active > 0 && options.nbest > 0 && options.token_beam > 0 &&
              options.acoustic_scale > 0 && options.acoustic_scale < kInfinity,
          "the beams, max_active, nbest and the acoustic scale must be positive");
  require(!(options.lattice_beam > 0) || options.nbest == 1, "a lattice needs nbest = 1");
  const auto with = [&](auto make_policy) -> std::unique_ptr<Decoder> {
    using Policy = decltype(make_policy(std::declval<History&>()));
    return std::make_unique<TokenPassing<Policy>>(network, hmms, std::move(roles), options,
                                                  make_policy);
  };
  if (options.lattice_beam > 0)
    return with([&](History& history) { return Rivals(history, options.lattice_beam); });
  if (options.nbest > 1) return with([&](History& history) { return NBest(history, options.nbest); });
  return with([](History&) { return OneBest(); });
}

}  // namespace wfst
