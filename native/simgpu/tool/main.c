/* simgpu: makes a simulated machine, breaks it and reads its counters. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "machine/clients.h"
#include "tool.h"

static const char USAGE[] =
    "Usage: simgpu COMMAND, on the state file that SIMGPU_STATE names\n"
    "  create [--speed N] [--rates calibrated|slow] [--device-nodes]\n"
    "         [--gpu MODEL DEVICE [--minor N] [--compute-mode MODE] [--mig-mode] [--mig PROFILE DEVICE]...]...\n"
    "                         where DEVICE is --memory SIZE [--reserved SIZE] [--uuid UUID]\n"
    "                                         [--no-managed-memory] [--no-memory-figure]\n"
    "  fail GPU               the GPU, by index or UUID, falls off the bus\n"
    "  recover GPU            it comes back\n"
    "  unload, load           the driver goes, and comes back\n"
    "  reset GPU              recovers the GPU, if no process has it open\n"
    "  mig GPU [--mig PROFILE DEVICE]...\n"
    "                         replaces its MIG instances; \"mig GPU off\" leaves MIG mode\n"
    "  compute-mode GPU MODE  default, exclusive-process or prohibited\n"
    "  unsupported [CALL]...  these NVML calls, and no others, answer NOT_SUPPORTED\n"
    "  stats                  counters, as JSON\n";

void refuse(const char *format, ...) {
  va_list values;
  va_start(values, format);
  fputs("simgpu: ", stderr);
  vfprintf(stderr, format, values);
  fputc('\n', stderr);
  va_end(values);
  exit(1);
}

static void open_machine(void) {
  int error = machine_open();
  if (error) refuse("cannot use %s: %s. Make one with \"simgpu create\".", machine_path(), machine_error(error));
}

static void open_to_change(void) {
  open_machine();
  clients_begin_change();
}

static struct gpu *open_gpu(const char *name) {
  open_to_change();
  return whole_gpu_named(name);
}

static void set_unsupported(char **names) {
  open_machine();
  uint64_t calls = 0;
  for (; *names; names++) {
    calls |= optional_call_bit(*names);
    if (optional_call_bit(*names)) continue;
    fprintf(stderr, "simgpu: \"%s\" is not an optional call. These are:\n", *names);
    for (const char *const *call = OPTIONAL_CALLS; *call; call++) fprintf(stderr, "  %s\n", *call);
    exit(1);
  }
  machine->unsupported_calls = calls;
}

int main(int argc, char **argv) {
  const char *command = argc > 1 ? argv[1] : "";
  if (strcmp(command, "create") == 0) {
    create_machine(argv + 2);
  } else if (argc == 3 && (strcmp(command, "fail") == 0 || strcmp(command, "recover") == 0)) {
    set_lost(open_gpu(argv[2]), strcmp(command, "fail") == 0);
  } else if (argc == 2 && strcmp(command, "unload") == 0) {
    open_to_change();
    unload_driver();
  } else if (argc == 2 && strcmp(command, "load") == 0) {
    open_to_change();
    machine->unloaded = false;
  } else if (argc == 3 && strcmp(command, "reset") == 0) {
    reset_gpu(open_gpu(argv[2]));
  } else if (argc >= 3 && strcmp(command, "mig") == 0) {
    change_mig(open_gpu(argv[2]), argv + 3);
  } else if (argc == 4 && strcmp(command, "compute-mode") == 0) {
    open_gpu(argv[2])->compute_mode = compute_mode_named(argv[3]);
  } else if (strcmp(command, "unsupported") == 0) {
    set_unsupported(argv + 2);
  } else if (argc == 2 && strcmp(command, "stats") == 0) {
    open_machine();
    print_stats();
  } else {
    bool asked = strcmp(command, "--help") == 0;
    fputs(USAGE, asked ? stdout : stderr);
    return !asked;
  }
  return 0;
}
