/* Makes a device one rank of a job, whose kernels wait for each other as those of an all-reduce do. */
#pragma once

#include <stdint.h>

#include "cuda_api.h"

struct rank {
  CUfunction meet;
  CUdeviceptr board;
  uint64_t number, count;
};

/* For the current context. All ranks name the same file, which the first of them creates. */
struct rank rank_join(const char *path, uint64_t number, uint64_t count);
/* Launches a kernel that ends once every rank's kernel of this round has started. Rounds count from 1. */
void rank_meet(struct rank *rank, uint64_t round);
