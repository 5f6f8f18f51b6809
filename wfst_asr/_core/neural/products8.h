// Products of 7-bit rows with 8-bit weights, by each set of vector instructions.
//
// Meaning: a kernel multiplies up to kRows rows of `groups` * kGroup inputs by a panel of kPanel
// outputs. Seven bits cannot saturate the paired products, so all kernels sum the same integers.
#pragma once

#include <cstring>
#include <string>

#include "fst/machine.h"

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>
#define WFST_HAS_X86_KERNELS
#endif

namespace wfst::products8 {

constexpr size_t kRows = 8, kPanel = 32, kGroup = 4;

struct alignas(64) Group {
  int8_t weights[kPanel][kGroup];
};
using Products = int32_t[kPanel];
using Kernel = void (*)(const uint8_t* x, size_t rows, const Group* panel, size_t groups, Products* out);

inline void plain(const uint8_t* x, size_t rows, const Group* panel, size_t groups, Products* out) {
  for (size_t r = 0; r < rows; ++r) {
    std::fill_n(out[r], kPanel, 0);
    for (size_t g = 0; g < groups; ++g, x += kGroup)
      for (size_t o = 0; o < kPanel; ++o)
        for (size_t i = 0; i < kGroup; ++i) out[r][o] += x[i] * panel[g].weights[o][i];
  }
}

#ifdef WFST_HAS_X86_KERNELS
inline int32_t group_at(const uint8_t* x, size_t number) {
  int32_t group;
  std::memcpy(&group, x + number * kGroup, kGroup);
  return group;
}

// Its sixteen registers hold the sums of four rows by half a panel.
struct Avx2 {
  static constexpr size_t kMostRows = 4;
  template <size_t rows>
  __attribute__((target("avx2"))) static void tile(const uint8_t* x, const Group* panel, size_t groups,
                                                   Products* out) {
    const __m256i ones = _mm256_set1_epi16(1);
    for (size_t half = 0; half < 4; half += 2) {
      __m256i sums[2 * rows] = {};
      for (size_t g = 0; g < groups; ++g)
#pragma GCC unroll 8
        for (size_t n = 0; n < 2 * rows; ++n) {
          const __m256i pairs = _mm256_maddubs_epi16(_mm256_set1_epi32(group_at(x, n / 2 * groups + g)),
                                                     reinterpret_cast<const __m256i*>(panel + g)[half + n % 2]);
          sums[n] = _mm256_add_epi32(sums[n], _mm256_madd_epi16(pairs, ones));
        }
#pragma GCC unroll 8
      for (size_t n = 0; n < 2 * rows; ++n)
        _mm256_storeu_si256(reinterpret_cast<__m256i*>(out[n / 2]) + half + n % 2, sums[n]);
    }
  }
};

// VNNI does in one instruction what otherwise takes three.
template <bool vnni>
struct Avx512 {
  static constexpr size_t kMostRows = 8;
  template <size_t rows>
  __attribute__((target("avx512bw"))) static void tile(const uint8_t* x, const Group* panel, size_t groups,
                                                       Products* out) {
    const __m512i ones = _mm512_set1_epi16(1);
    __m512i sums[2 * rows] = {};
    for (size_t g = 0; g < groups; ++g)
#pragma GCC unroll 16
      for (size_t n = 0; n < 2 * rows; ++n) {
        const __m512i in = _mm512_set1_epi32(group_at(x, n / 2 * groups + g));
        const __m512i weights = reinterpret_cast<const __m512i*>(panel + g)[n % 2];
        __m512i sum = sums[n];
        if constexpr (vnni)  // its intrinsic would need a function of its own, for the target
          asm("vpdpbusd %2, %1, %0" : "+v"(sum) : "v"(in), "v"(weights));
        else
          sum = _mm512_add_epi32(sum, _mm512_madd_epi16(_mm512_maddubs_epi16(in, weights), ones));
        sums[n] = sum;
      }
#pragma GCC unroll 16
    for (size_t n = 0; n < 2 * rows; ++n) _mm512_storeu_si512(out[n / 2] + n % 2 * 16, sums[n]);
  }
};

template <class Set, size_t most = Set::kMostRows>
void tiled(const uint8_t* x, size_t rows, const Group* panel, size_t groups, Products* out) {
  for (; rows >= most; rows -= most, x += most * groups * kGroup, out += most)
    Set::template tile<most>(x, panel, groups, out);
  if constexpr (most > 1)
    if (rows) tiled<Set, most / 2>(x, rows, panel, groups, out);
}
#endif

// Those that this processor has, the fastest first.
inline std::vector<std::pair<std::string, Kernel>> kernels() {
  std::vector<std::pair<std::string, Kernel>> found;
#ifdef WFST_HAS_X86_KERNELS
  if (__builtin_cpu_supports("avx512bw")) {
    if (__builtin_cpu_supports("avx512vnni")) found.emplace_back("AVX-512 VNNI", tiled<Avx512<true>>);
    found.emplace_back("AVX-512", tiled<Avx512<false>>);
  }
  if (__builtin_cpu_supports("avx2")) found.emplace_back("AVX2", tiled<Avx2>);
#endif
  found.emplace_back("plain", plain);
  return found;
}

}  // namespace wfst::products8
