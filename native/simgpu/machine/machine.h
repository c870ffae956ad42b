/* The simulated machine: one file that every process maps. There is no server. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#include "costs.h"
#include "nvml_api.h"

#define DRIVER_VERSION "615.00"
#define DRIVER_CUDA_VERSION 13050

#define MAX_GPUS 64
#define MAX_INSTANCES 7
#define MAX_PROCESSES 256

/* A GPU, or a MIG instance, which also has its own memory and engine. Instances come after all the GPUs. */
struct gpu {
  char model[96];
  char uuid[41];
  bool managed_memory;
  /* NVML gives no memory figure for a GPU that uses the host's RAM, such as the GB10. */
  bool no_memory_figure;
  bool mig_capable;
  bool mig_mode;
  /* The entry is vacant, because a MIG change destroyed its instance. */
  bool destroyed;
  _Atomic nvmlComputeMode_t compute_mode;
  /* The N of /dev/nvidiaN. */
  unsigned minor;
  /* The index of an instance's parent GPU. For a whole GPU, its own index. */
  unsigned whole;
  /* What CUDA can use. NVML's total is the sum of these two. */
  uint64_t memory;
  uint64_t reserved;
  uint64_t state_offset;
  _Atomic unsigned state_in_use;
  /* Goes up at each failure and each recovery, so it is odd while the GPU is lost. */
  _Atomic unsigned health_changes;
};

struct machine {
  char format[16];
  double speed;
  double epoch;
  bool by_device_nodes;
  bool slow_faults;
  _Atomic bool unloaded;
  _Atomic uint64_t unsupported_calls;
  unsigned gpu_count;
  struct gpu gpus[MAX_GPUS];
};

/* Set by machine_open and machine_create, and never unmapped. */
extern struct machine *machine;

const char *machine_path(void);
/* These two give 0, or an error that machine_error puts into words. */
int machine_open(void);
int machine_create(const struct machine *description);
const char *machine_error(int error);
/* Lists the GPUs and then the MIG instances, and gives their number. */
int machine_gpus(struct gpu *gpus[MAX_GPUS]);
/* Where the states of a GPU's MIG instances begin. */
uint64_t machine_instances_offset(const struct gpu *gpu);

/* Locks on single bytes of the state file, which end with their process. `type` is F_RDLCK, F_WRLCK or F_UNLCK. */
void machine_lock(unsigned byte, short type);
/* Gives a holder's pid, 0 if the holder is in another PID namespace, or -1 if there is no holder. */
pid_t machine_lock_holder(unsigned byte);

double machine_now(void);
void machine_sleep_until(double time);

/* A seat is a number that a process holds a file lock on. Unlike a pid, it means the same in every container. */
int machine_claim_seat(void);
bool machine_seat_is_held(unsigned seat);

/* The position in `gpus` that an index or a unique start of a UUID names, or -1. */
int gpu_named(const char *name, size_t length, struct gpu *const gpus[], int count);

static inline unsigned gpu_index(const struct gpu *gpu) { return (unsigned)(gpu - machine->gpus); }
static inline struct gpu *gpu_whole(const struct gpu *gpu) { return &machine->gpus[gpu->whole]; }
static inline bool gpu_is_instance(const struct gpu *gpu) { return gpu_whole(gpu) != gpu; }
static inline bool gpu_is_instance_of(const struct gpu *gpu, const struct gpu *parent) {
  return !gpu->destroyed && gpu != parent && gpu_whole(gpu) == parent;
}
static inline uint64_t gpu_total_memory(const struct gpu *gpu) { return gpu->memory + gpu->reserved; }
static inline unsigned gpu_pci_bus(const struct gpu *gpu) { return gpu->whole + 1; }
static inline bool gpu_is_lost(const struct gpu *gpu) { return gpu->health_changes & 1; }

/* The bit in unsupported_calls for an NVML call, or 0 for one that always works. */
uint64_t optional_call_bit(const char *name);
extern const char *const OPTIONAL_CALLS[];
