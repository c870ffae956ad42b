/* Modules and their kernels. PTX is not run: a kernel is known by its name and its parameters. */
#pragma once

#include "driver.h"
#include "ptx.h"

struct CUfunc_st {
  struct handle handle;
  CUcontext context;
  struct signature signature;
  int max_dynamic_shared_bytes;
  CUfunction next_in_module;
  char name[];
};
