#pragma once

#include <stdbool.h>
#include <stdint.h>

#define MAX_DEVICES 64
#define MAX_RANKS 512
#define EXIT_USAGE 2

struct options {
  uint64_t memory;
  uint64_t working_set;
  /* The size of each cuMemCreate, or 0 for one that holds everything. */
  uint64_t piece;
  uint64_t steps;
  uint64_t devices;
  /* With a board, each device is one of `ranks`, counting from `rank`. */
  const char *board;
  uint64_t rank, ranks;
  uint64_t extra_kernels;
  double kernel_ms;
  double pause_ms;
  double time_scale;
  bool mapped;
  bool threads;
  bool wait;
  bool time_paging;
  bool eviction_test;
};

/* Exits on --help and on a mistake. */
struct options options_parse(char **arguments);
