/* The way to the driver, which is the way that NVIDIA's libraries take: dlopen, then dlsym for cuGetProcAddress, then
 * that for everything else. Each library has its own copy of this, as NVIDIA's do. */
#pragma once

#include <cudaTypedefs.h>
#include <stdbool.h>

/* The driver's and the runtime's error codes have the same numbers, so one type carries both. */
typedef unsigned Status;

#define TRY(call)                \
  do {                           \
    Status failure = (call);     \
    if (failure) return failure; \
  } while (0)

extern struct driver {
  PFN_cuGetProcAddress_v12000 cuGetProcAddress;
#define CALL(name, version) PFN_##name##_v##version name;
#include "driver_calls.def"
#undef CALL
} driver;

/* Fills `driver`. False if there is no driver, or if it lacks a call. */
bool driver_load(void);
