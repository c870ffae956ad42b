/* Which GPUs a process may use. */
#pragma once

#include "machine.h"

enum client { CLIENT_CUDA, CLIENT_NVML };

enum access {
  ACCESS_GRANTED,
  ACCESS_NO_DRIVER,
  /* The file mode of nvidiactl shuts this user out. */
  ACCESS_NO_PERMISSION,
  /* The device cgroup forbids nvidiactl. */
  ACCESS_FORBIDDEN,
  /* CUDA cannot open nvidia-uvm. */
  ACCESS_NO_UVM,
};

/* Lists the GPUs and then the MIG instances. Leaves `count` as it is unless access is granted. */
enum access visible_gpus(enum client client, struct gpu *visible[MAX_GPUS], int *count);
