#pragma once

#include "machine/machine.h"

__attribute__((noreturn, format(printf, 1, 2))) void refuse(const char *format, ...);

/* `arguments` ends with NULL. */
void create_machine(char **arguments);
void print_stats(void);

/* A MIG instance's name gives its parent. */
struct gpu *whole_gpu_named(const char *name);
void set_lost(struct gpu *parent, bool lost);
/* These three refuse while a process is in the way. The caller must have called clients_begin_change. */
void unload_driver(void);
void reset_gpu(struct gpu *gpu);
void change_mig(struct gpu *parent, char **arguments);

/* The next argument, or "" after the last. */
const char *take_value(char ***arguments);
struct gpu *add_gpu(struct machine *description, const char *model);
struct gpu *add_instance(struct machine *instances, const struct gpu *parent, const char *profile);
/* False if `flag` is not one that both a GPU and an instance take. */
bool read_device_flag(struct gpu *gpu, const char *flag, char ***arguments);
/* Turns `memory` from the total that --memory gave into what CUDA can use. */
void set_reserved_aside(struct gpu *gpu);
/* Refuses instances that their parents cannot hold, and sets their reserved memory aside. */
void check_instances(struct machine *instances, const struct machine *parents);
void check_uuids(const struct machine *description);
nvmlComputeMode_t compute_mode_named(const char *name);
