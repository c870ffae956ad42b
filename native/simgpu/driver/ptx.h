/* Reads the declarations in PTX. A kernel's body is never read. */
#pragma once

#include "api.h"

#define MAX_PARAMETERS 256
#define MAX_PARAMETER_BYTES 32764

/* Where each of a kernel's parameters lies in its parameter buffer. */
struct signature {
  struct parameter {
    uint16_t offset, size;
  } parameters[MAX_PARAMETERS];
  unsigned count;
  size_t bytes;
};

CUresult ptx_read_signature(const char *ptx, const char *entry, struct signature *signature);
