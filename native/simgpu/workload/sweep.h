/* The workload's kernel: sweep(address, blocks, step, nanoseconds), all 64-bit. It reads every page of each 2 MiB
 * block, folds `step` into the marker at the block's start, and stays busy until the time is up. */
#pragma once

#include <stdint.h>

#define SWEEP_ENTRY "sweep"
#define SWEEP_STRIDE (2ULL << 20)
/* One for each 4 KiB page of a block. */
#define SWEEP_THREADS 512
/* Few enough thread blocks that all run at once on any GPU, so that the kernel's time is spent only once. */
#define SWEEP_GRID 16

enum { SWEEP_ADDRESS, SWEEP_BLOCKS, SWEEP_STEP, SWEEP_NANOSECONDS, SWEEP_ARGUMENT_COUNT };

/* A step that is lost, repeated or out of order changes the result. */
static inline uint64_t sweep_marker(uint64_t marker, uint64_t step) { return marker * 31 + step; }

#define SWEEP_PTX                                                                                                  \
  ".version 6.0\n"                                                                                                 \
  ".target sm_60\n"                                                                                                \
  ".address_size 64\n"                                                                                             \
  ".visible .entry sweep(.param .u64 p_address, .param .u64 p_blocks, .param .u64 p_step, .param .u64 p_time) {\n" \
  "  .reg .u64 %address, %blocks, %step, %time, %deadline, %now, %block, %stride, %page, %at, %word;\n"            \
  "  .reg .u32 %id;\n"                                                                                             \
  "  .reg .pred %first, %over;\n"                                                                                  \
  "  ld.param.u64 %address, [p_address];\n"                                                                        \
  "  ld.param.u64 %blocks, [p_blocks];\n"                                                                          \
  "  ld.param.u64 %step, [p_step];\n"                                                                              \
  "  ld.param.u64 %time, [p_time];\n"                                                                              \
  "  mov.u64 %now, %globaltimer;\n"                                                                                \
  "  add.u64 %deadline, %now, %time;\n"                                                                            \
  "  mov.u32 %id, %ctaid.x;\n"                                                                                     \
  "  cvt.u64.u32 %block, %id;\n"                                                                                   \
  "  mov.u32 %id, %nctaid.x;\n"                                                                                    \
  "  cvt.u64.u32 %stride, %id;\n"                                                                                  \
  "  mov.u32 %id, %tid.x;\n"                                                                                       \
  "  setp.eq.u32 %first, %id, 0;\n"                                                                                \
  "  mul.wide.u32 %page, %id, 4096;\n"                                                                             \
  "  add.u64 %page, %page, %address;\n"                                                                            \
  "next_block:\n"                                                                                                  \
  "  setp.ge.u64 %over, %block, %blocks;\n"                                                                        \
  "  @%over bra stay_busy;\n"                                                                                      \
  "  mad.lo.u64 %at, %block, 2097152, %page;\n"                                                                    \
  "  ld.volatile.u64 %word, [%at];\n"                                                                              \
  "  mad.lo.u64 %word, %word, 31, %step;\n"                                                                        \
  "  @%first st.volatile.u64 [%at], %word;\n"                                                                      \
  "  add.u64 %block, %block, %stride;\n"                                                                           \
  "  bra next_block;\n"                                                                                            \
  "stay_busy:\n"                                                                                                   \
  "  mov.u64 %now, %globaltimer;\n"                                                                                \
  "  setp.ge.u64 %over, %now, %deadline;\n"                                                                        \
  "  @!%over bra stay_busy;\n"                                                                                     \
  "  ret;\n"                                                                                                       \
  "}\n"
