// The environment variables of docs/cuda.md, read on first use.
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

typedef struct {
  char socket_path[PATH_MAX];
  uint64_t memory;          // 0 when not declared
  uint64_t working_set;     // 0 when not declared
  unsigned compute_percent; // 0 for no cap
  uint64_t daemon_wait_ms;
  uint64_t restore_wait_ms;
  bool swap; // false when allocations must stay plain device memory
  bool single_oversub;
  bool debug;
} Config;

const Config *config(void);
