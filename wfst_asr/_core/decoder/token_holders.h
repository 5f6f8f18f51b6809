// Items that each own a fixed number of tokens, stored side by side.
#pragma once

#include "decoder/tokens.h"

namespace wfst {

template <class Item>
class TokenHolders {
 public:
  explicit TokenHolders(size_t tokens_each) : stride_(tokens_each) {}
  int32_t size() const { return int32_t(items_.size()); }
  Item& operator[](int32_t at) { return items_[at]; }
  Token* tokens(int32_t at) { return tokens_.data() + at * stride_; }
  void clear() { items_.clear(); }

  // The new item's lists, of `width` tokens each, start empty. Invalidates pointers to tokens.
  void add(const Item& item, int width) {
    items_.push_back(item);
    if (tokens_.size() < items_.size() * stride_) tokens_.resize(2 * items_.size() * stride_);
    for (size_t i = 0; i < stride_; i += width) tokens(size() - 1)[i].cost = kInfinity;
  }
  // The last item takes its place.
  void remove(int32_t at, int width) {
    Token* to = tokens(at);
    const Token* from = tokens(size() - 1);
    for (size_t list = 0; list < stride_; list += width)
      for (size_t i = list; i < list + width && (to[i] = from[i]).alive();) ++i;
    items_[at] = items_.back();
    items_.pop_back();
  }
  // Visits the first `depth` tokens of each list.
  template <class Visit>
  void for_each_token(int width, int depth, Visit visit) {
    for (size_t list = 0; list < items_.size() * stride_; list += width)
      for (size_t i = list; i < list + depth && tokens_[i].alive(); ++i) visit(tokens_[i]);
  }

 private:
  size_t stride_;
  std::vector<Item> items_;
  std::vector<Token> tokens_;
};

}  // namespace wfst
