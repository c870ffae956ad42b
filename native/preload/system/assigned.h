// The GPUs that the container was assigned, as NVML names them. GPUBATON_ASSIGNED lists them with commas, and each
// resource claim adds a variable of its own, GPUBATON_ASSIGNED_<id>.
#pragma once

#include <stdbool.h>

#define MAX_ASSIGNED 64
#define GPU_NAME_SIZE sizeof "GPU-00000000-0000-0000-0000-000000000000"

typedef struct {
  unsigned count;
  char names[MAX_ASSIGNED][GPU_NAME_SIZE];
} Assigned;

// Returns false if no variable is set. An empty variable means that the container is to have no GPU.
bool assigned_read(Assigned *assigned);
