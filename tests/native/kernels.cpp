// Holds each kernel of this processor to plain integer sums, and prints its name.
// Given a kernel's name and a count, it only runs that so often, for counting instructions.
#include <cstdio>
#include <random>

#include "neural/products8.h"

using namespace wfst::products8;

int main(int count, char** arguments) {
  std::mt19937 random(0);
  std::vector<Group> panel(48);
  std::vector<uint8_t> x(kRows * panel.size() * kGroup);
  alignas(64) Products found[kRows];
  for (const auto& [name, kernel] : kernels()) {
    for (int n = 0; count > 2 && name == arguments[1] && n < std::atoi(arguments[2]); ++n)
      kernel(x.data(), kRows, panel.data(), panel.size(), found);
    for (size_t trial = 0; count == 1 && trial < 200; ++trial) {
      const size_t rows = 1 + trial % kRows, groups = 1 + random() % panel.size();
      const bool extreme = trial < 32;  // the largest products, which would saturate first
      for (uint8_t& level : x) level = extreme ? 127 : random() % 128;
      for (Group& group : panel)
        for (auto& weights : group.weights)
          for (int8_t& weight : weights) weight = extreme ? (trial < 16 ? -128 : 127) : int8_t(random());
      kernel(x.data(), rows, panel.data(), groups, found);
      for (size_t r = 0; r < rows; ++r)
        for (size_t o = 0; o < kPanel; ++o) {
          int64_t sum = 0;
          for (size_t i = 0; i < groups * kGroup; ++i)
            sum += x[r * groups * kGroup + i] * panel[i / kGroup].weights[o][i % kGroup];
          if (sum != found[r][o]) return std::printf("%s is wrong\n", name.c_str()), 1;
        }
    }
    if (count == 1) std::printf("%s\n", name.c_str());
  }
}
