/* An open driver is a read lock on the state file, since that means the same in every PID namespace. */
#include "clients.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>

/* Each library has bytes of its own, after the seats, because one process may use both. */
enum { LIST_BYTE, DRIVER_BYTE, FIRST_GPU_BYTE, BYTES_A_CLIENT = FIRST_GPU_BYTE + MAX_GPUS };

static unsigned byte_of(enum client client, unsigned byte) { return MAX_PROCESSES + client * BYTES_A_CLIENT + byte; }

void client_begin_reading(enum client client) { machine_lock(byte_of(client, LIST_BYTE), F_RDLCK); }
void client_end_reading(enum client client) { machine_lock(byte_of(client, LIST_BYTE), F_UNLCK); }

void clients_begin_change(void) {
  machine_lock(byte_of(CLIENT_CUDA, LIST_BYTE), F_WRLCK);
  machine_lock(byte_of(CLIENT_NVML, LIST_BYTE), F_WRLCK);
}

enum access client_open(enum client client, struct gpu *visible[MAX_GPUS], int *count) {
  *count = 0;
  int error = machine_open();
  if (error && error != ENOENT) fprintf(stderr, "simgpu: cannot use %s: %s\n", machine_path(), machine_error(error));
  if (error) return ACCESS_NO_DRIVER;

  client_begin_reading(client);
  enum access access = machine->unloaded ? ACCESS_NO_DRIVER : visible_gpus(client, visible, count);
  if (access == ACCESS_GRANTED) machine_lock(byte_of(client, DRIVER_BYTE), F_RDLCK);
  for (int i = 0; i < *count; i++) machine_lock(byte_of(client, FIRST_GPU_BYTE + visible[i]->whole), F_RDLCK);
  client_end_reading(client);
  return access;
}

void client_close(enum client client) {
  for (unsigned byte = DRIVER_BYTE; byte < BYTES_A_CLIENT; byte++) machine_lock(byte_of(client, byte), F_UNLCK);
}

pid_t client_holder(enum client client, const struct gpu *gpu) {
  return machine_lock_holder(byte_of(client, gpu ? FIRST_GPU_BYTE + gpu->whole : DRIVER_BYTE));
}
