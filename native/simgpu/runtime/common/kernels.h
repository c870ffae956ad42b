/* The two kernels that stand in for all others. The driver loads them as PTX, once for each context. */
#pragma once

#include "driver.h"

#define TOUCH_ENTRY "touch"
#define TOUCH_WORDS 64

/* Its body is empty: the simulated driver estimates from the words what memory a kernel would use. */
#define TOUCH_PTX      \
  ".version 6.0\n"     \
  ".target sm_60\n"    \
  ".address_size 64\n" \
  ".visible .entry touch(.param .align 8 .b8 words[512]) { ret; }\n"

struct kernels {
  /* touch(words): the one argument is TOUCH_WORDS of 64 bits, each of which may be a pointer. */
  CUfunction touch;
  /* The workload's kernel, which stays busy for a given time. */
  CUfunction sweep;
};

/* For the current context, which it sets up if need be. */
Status kernels_find(struct kernels *kernels);
