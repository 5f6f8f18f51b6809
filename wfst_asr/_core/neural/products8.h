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
#elif defined(__aarch64__) && defined(__GNUC__)
#include <arm_neon.h>
#ifdef __linux__
#include <sys/auxv.h>
#endif
#define WFST_HAS_ARM_KERNELS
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

inline int32_t group_at(const uint8_t* x, size_t number) {
  int32_t group;
  std::memcpy(&group, x + number * kGroup, kGroup);
  return group;
}

#ifdef WFST_HAS_X86_KERNELS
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
#endif

#ifdef WFST_HAS_ARM_KERNELS
// Seven bits are a signed byte too. Sixteen registers hold the sums of four rows by half a panel.
// ARMv8.2's dot product does in one instruction what otherwise takes four.
template <bool dot>
struct Neon {
  static constexpr size_t kMostRows = 4;
  template <size_t rows>
  static void tile(const uint8_t* x, const Group* panel, size_t groups, Products* out) {
    for (size_t half = 0; half < kPanel; half += 16) {
      int32x4_t sums[4 * rows] = {};
      for (size_t g = 0; g < groups; ++g)
#pragma GCC unroll 16
        for (size_t n = 0; n < 4 * rows; ++n) {
          const int8x16_t in = vreinterpretq_s8_s32(vdupq_n_s32(group_at(x, n / 4 * groups + g)));
          sums[n] = add_products(sums[n], in, vld1q_s8(panel[g].weights[half + n % 4 * 4]));
        }
#pragma GCC unroll 16
      for (size_t n = 0; n < 4 * rows; ++n) vst1q_s32(out[n / 4] + half + n % 4 * 4, sums[n]);
    }
  }

  static int32x4_t add_products(int32x4_t sum, int8x16_t in, int8x16_t weights) {
    if constexpr (dot) {  // its intrinsic would need the whole core to be built for ARMv8.2
      asm(".arch armv8.2-a+dotprod\n\tsdot %0.4s, %1.16b, %2.16b" : "+w"(sum) : "w"(in), "w"(weights));
      return sum;
    }
    const int16x8_t low = vmull_s8(vget_low_s8(in), vget_low_s8(weights));
    return vpadalq_s16(sum, vpaddq_s16(low, vmull_high_s8(in, weights)));
  }
};

inline bool has_dot_products() {
#if defined(__ARM_FEATURE_DOTPROD)
  return true;
#elif defined(HWCAP_ASIMDDP)
  return getauxval(AT_HWCAP) & HWCAP_ASIMDDP;
#else
  return false;
#endif
}
#endif

template <class Set, size_t most = Set::kMostRows>
void tiled(const uint8_t* x, size_t rows, const Group* panel, size_t groups, Products* out) {
  for (; rows >= most; rows -= most, x += most * groups * kGroup, out += most)
    Set::template tile<most>(x, panel, groups, out);
  if constexpr (most > 1)
    if (rows) tiled<Set, most / 2>(x, rows, panel, groups, out);
}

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
#ifdef WFST_HAS_ARM_KERNELS
  if (has_dot_products()) found.emplace_back("NEON dot product", tiled<Neon<true>>);
  found.emplace_back("NEON", tiled<Neon<false>>);
#endif
  found.emplace_back("plain", plain);
  return found;
}

}  // namespace wfst::products8
