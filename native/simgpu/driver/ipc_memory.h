/* cuMemAlloc memory that has been exported or opened. Its contents are a file that each of its processes maps. */
#pragma once

#include "allocation.h"
#include "shared_file.h"

struct ipc_memory {
  struct ticket ticket;
  int file;
  /* How often this process has opened it; 0 in the process that allocated it. */
  unsigned opens;
};

/* Whether cuIpcGetMemHandle accepts the allocation. */
bool ipc_can_export(const struct allocation *allocation);
