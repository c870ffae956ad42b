/* What main.c gives the workload's other modes. */
#pragma once

#include "cuda_api.h"

/* Unless the call succeeded, reports it and exits. */
void check(CUresult result, const char *call);
#define CALL(function, ...) check(function(__VA_ARGS__), #function)

/* In seconds, on the host's clock. */
double now(void);
/* Returns at once without --wait. */
void wait_to_begin(void);

static inline size_t round_up(size_t size, size_t unit) { return (size + unit - 1) / unit * unit; }
