#include "decoder/phone_look_ahead.h"

namespace wfst {
namespace {

constexpr float kWorstFit = 100;    // also stands in for an impossible state, and for NaN
constexpr float kPhoneCost = 1.25f;  // stands in for the network's weights

WFST_WIDEST_VECTORS
void measure_from_best(float* costs, size_t count) {
  const float best = least(costs, count);
  in_lanes(count, [=](size_t i) { costs[i] = lesser(costs[i] - best, kWorstFit); });
}

}  // namespace

PhoneLookAhead::PhoneLookAhead(const HmmSet& hmms, LookAheadOptions options, float acoustic_scale)
    : hmms_(hmms), options_(options), scale_(options.weight * acoustic_scale),
      plain_(hmms, options.weight), lanes_(plain_.lanes), size_(plain_.size) {
  if (!(options.weight > 0) || hmms.plain().empty()) options_ = {};
  require(!options_.weight || (options_.period > 0 && options_.reach >= options_.period),
          "the look-ahead must reach as far as its period");
  entries_.resize((options_.reach + 1) * lanes_);
  table_of_.resize(hmms.phones());
  tables_.resize(size_);
  barred_.assign(lanes_, kInfinity);
}

void PhoneLookAhead::restart() {
  read_ = first_ = now_ = steps_ = 0;
  std::fill(entries_.begin(), entries_.end(), 0.f);
}

void PhoneLookAhead::use_columns(const std::vector<int32_t>& column_of, size_t columns) {
  if (!options_.weight) return;
  sources_.clear();
  unknown_.clear();
  for (size_t phone = 0; phone < hmms_.phones(); ++phone) {
    bool known = true;
    for (size_t at = phone; at < size_; at += lanes_) known &= size_t(column_of[plain_.tied[at]]) < columns;
    barred_[phone] = known ? 0 : kInfinity;
    for (size_t at = phone; at < size_; at += lanes_) {
      if (known) sources_.emplace_back(at, column_of[plain_.tied[at]]);
      else unknown_.push_back(at);
    }
  }
}

void PhoneLookAhead::read(const float* scores, size_t frames, size_t columns) {
  if (!options_.weight || !frames) return;
  fits_.erase(fits_.begin(), fits_.begin() + first_ * size_);
  read_ -= std::exchange(first_, 0);
  fits_.resize(read_ * size_);
  fits_.resize((read_ + frames) * size_ + 2 * lanes_, kInfinity);
  for (size_t t = 0; t < frames; ++t, scores += columns) {
    float* row = &fits_[read_++ * size_];
    for (const auto [at, column] : sources_) row[at] = -scale_ * scores[column];
    measure_from_best(row, size_);
    for (size_t at : unknown_) row[at] = 0;
  }
}

size_t PhoneLookAhead::waiting() const {
  if (!options_.weight) return 0;
  const size_t unread = read_ - first_ - (steps_ ? now_ + 1 : 0), total = steps_ + unread;
  const size_t reach = options_.reach, period = options_.period;
  const size_t ready = total > reach ? ((total - reach - 1) / period + 1) * period : 0;
  return total - std::max(ready, steps_);
}

void PhoneLookAhead::step() {
  if (!options_.weight) return;
  now_ = steps_ % options_.period;
  if (steps_++ && !now_) first_ += options_.period;
  const size_t span = std::min<size_t>(options_.reach, read_ - first_ - 1);
  if (now_ && span == span_) return;
  span_ = span;
  run_loop();
  std::fill(table_of_.begin(), table_of_.end(), kNone);
  tables_used_ = 0;
}

// Both passes go back from the horizon. They update their states in place, first to last, and
// read two rows past the last, which no move reaches.
WFST_WIDEST_VECTORS
void PhoneLookAhead::run_loop() {
  const size_t lanes = lanes_, size = size_, any = hmms_.any_phone(), pause = hmms_.any_pause();
  const float *stay = plain_.stay.data(), *step = plain_.step.data(), *skip = plain_.skip.data(),
              *exit = plain_.exit.data(), *barred = barred_.data();
  loop_.assign(size + 3 * lanes, 0);
  float *ahead = loop_.data(), *open = ahead + size + 2 * lanes;
  std::fill_n(&entries_[span_ * lanes], lanes, 0.f);
  for (size_t t = span_; t-- > 0;) {
    const float* fit = fits(t + 1);
    float* entries = &entries_[t * lanes];
    in_lanes(size, [=](size_t i) { ahead[i] += fit[i]; });
    in_lanes(lanes, [=](size_t i) {
      entries[i] = ahead[i] + kPhoneCost;
      open[i] = entries[i] + barred[i];
    });
    const float best = entries[any] = lesser(least(open, lanes), kWorstFit * options_.reach);
    entries[pause] = hmms_.pauses().empty() ? best : kInfinity;
    for (size_t phone : hmms_.pauses()) entries[pause] = lesser(entries[pause], entries[phone]);
    in_lanes(size, [=](size_t i) {
      ahead[i] = lesser(lesser(stay[i] + ahead[i], step[i] + ahead[i + lanes]),
                        lesser(skip[i] + ahead[i + 2 * lanes], exit[i] + best));
    });
  }
}

WFST_WIDEST_VECTORS
void PhoneLookAhead::add_table(size_t phone) {
  const size_t lanes = lanes_, size = size_, last = options_.period - 1;
  table_of_[phone] = int32_t(tables_used_);
  tables_used_ += options_.period * size;
  if (tables_.size() < tables_used_ + 2 * lanes) tables_.resize(2 * tables_used_ + 2 * lanes);
  float* const table = &tables_[table_of_[phone]];
  std::fill_n(table + std::min(span_, last) * size, size, 0.f);
  for (size_t t = span_; t-- > 0;) {
    const float *fit = fits(t + 1) + phone, *entries = &entries_[t * lanes];
    const float* later = table + std::min(t + 1, last) * size;
    float* ahead = table + std::min(t, last) * size;
    for (size_t row = 0; row < size; row += lanes) {
      const size_t own = row + phone;
      const float stay = plain_.stay[own] + fit[row], step = plain_.step[own] + fit[row + lanes],
                  skip = plain_.skip[own] + fit[row + 2 * lanes], exit = plain_.exit[own];
      in_lanes(lanes, [=](size_t i) {
        ahead[row + i] = lesser(lesser(stay + later[row + i], step + later[row + lanes + i]),
                                lesser(skip + later[row + 2 * lanes + i], exit + entries[i]));
      });
    }
  }
}

}  // namespace wfst
