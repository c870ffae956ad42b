/* The workload's collective: meet(board, ranks, rank, round), all 64-bit. The board has a word for each rank, in host
 * memory that all of them share. The kernel writes the round to its own, and spins until every word has reached it. */
#pragma once

#define MEET_ENTRY "meet"

enum { MEET_BOARD, MEET_RANKS, MEET_RANK, MEET_ROUND, MEET_ARGUMENT_COUNT };

#define MEET_PTX                                                                                                \
  ".version 6.0\n"                                                                                              \
  ".target sm_60\n"                                                                                             \
  ".address_size 64\n"                                                                                          \
  ".visible .entry meet(.param .u64 p_board, .param .u64 p_ranks, .param .u64 p_rank, .param .u64 p_round) {\n" \
  "  .reg .u64 %board, %left, %rank, %round, %at, %word;\n"                                                     \
  "  .reg .pred %again;\n"                                                                                      \
  "  ld.param.u64 %board, [p_board];\n"                                                                         \
  "  ld.param.u64 %left, [p_ranks];\n"                                                                          \
  "  ld.param.u64 %rank, [p_rank];\n"                                                                           \
  "  ld.param.u64 %round, [p_round];\n"                                                                         \
  "  mad.lo.u64 %at, %rank, 8, %board;\n"                                                                       \
  "  st.volatile.u64 [%at], %round;\n"                                                                          \
  "  membar.sys;\n"                                                                                             \
  "look:\n"                                                                                                     \
  "  ld.volatile.u64 %word, [%board];\n"                                                                        \
  "  setp.lt.u64 %again, %word, %round;\n"                                                                      \
  "  @%again bra look;\n"                                                                                       \
  "  add.u64 %board, %board, 8;\n"                                                                              \
  "  sub.u64 %left, %left, 1;\n"                                                                                \
  "  setp.ne.u64 %again, %left, 0;\n"                                                                           \
  "  @%again bra look;\n"                                                                                       \
  "  ret;\n"                                                                                                    \
  "}\n"
