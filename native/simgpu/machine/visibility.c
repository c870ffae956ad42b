/* A real driver goes by device nodes. A machine without them reads NVIDIA_VISIBLE_DEVICES itself, and so stands in for
 * NVIDIA's container runtime too. */
#include "visibility.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

int gpu_named(const char *name, size_t length, struct gpu *const gpus[], int count) {
  if (isdigit((unsigned char)*name)) {
    char *end;
    long index = strtol(name, &end, 10);
    return end == name + length && index < count ? (int)index : -1;
  }
  int found = -1;
  for (int i = 0; i < count && length > strlen("GPU-"); i++) {
    if (strncasecmp(name, gpus[i]->uuid, length) != 0) continue;
    if (found >= 0) return -1;
    found = i;
  }
  return found;
}

static int keep_listed(const char *list, struct gpu *gpus[], int count) {
  bool listed[MAX_GPUS] = {false};
  for (const char *name = list; *name; name += strspn(name, ",")) {
    size_t length = strcspn(name, ",");
    int index = gpu_named(name, length, gpus, count);
    if (index < 0 || (isdigit((unsigned char)*name) && gpu_is_instance(gpus[index]))) {
      fprintf(stderr, "simgpu: NVIDIA_VISIBLE_DEVICES names \"%.*s\", which is not a GPU here\n", (int)length, name);
      return -1;
    }
    listed[index] = listed[gpus[index]->whole] = true;
    name += length;
  }
  int kept = 0;
  for (int i = 0; i < count; i++)
    if (listed[i]) gpus[kept++] = gpus[i];
  return kept;
}

static enum access by_variable(struct gpu *gpus[], int *count) {
  const char *list = getenv("NVIDIA_VISIBLE_DEVICES");
  if (!list || strcmp(list, "all") == 0) return ACCESS_GRANTED;
  if (!*list || strcmp(list, "void") == 0) return ACCESS_NO_DRIVER;
  *count = strcmp(list, "none") == 0 ? 0 : keep_listed(list, gpus, *count);
  return *count < 0 ? ACCESS_NO_DRIVER : ACCESS_GRANTED;
}

/* No kernel driver is behind the node, so an open that passes every permission check ends in ENXIO or ENODEV. */
static enum access try_node(const char *name) {
  const char *directory = getenv("SIMGPU_DEV");
  char path[PATH_MAX];
  snprintf(path, sizeof path, "%s/%s", directory && *directory ? directory : "/dev", name);
  struct stat status;
  if (stat(path, &status) != 0 || !S_ISCHR(status.st_mode)) return ACCESS_NO_DRIVER;
  int fd = open(path, O_RDWR | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
  if (fd >= 0) close(fd);
  if (fd >= 0 || errno == ENXIO || errno == ENODEV) return ACCESS_GRANTED;
  return errno == EACCES ? ACCESS_NO_PERMISSION : ACCESS_FORBIDDEN;
}

static enum access by_device_nodes(enum client client, struct gpu *gpus[], int *count) {
  enum access control = try_node("nvidiactl");
  if (control != ACCESS_GRANTED) return control;
  int kept = 0;
  for (int i = 0; i < *count; i++) {
    char name[32];
    snprintf(name, sizeof name, "nvidia%u", gpu_whole(gpus[i])->minor);
    if (try_node(name) == ACCESS_GRANTED) gpus[kept++] = gpus[i];
  }
  *count = kept;
  return client == CLIENT_CUDA && kept && try_node("nvidia-uvm") != ACCESS_GRANTED ? ACCESS_NO_UVM : ACCESS_GRANTED;
}

enum access visible_gpus(enum client client, struct gpu *visible[MAX_GPUS], int *count) {
  int found = machine_gpus(visible);
  enum access access =
      machine->by_device_nodes ? by_device_nodes(client, visible, &found) : by_variable(visible, &found);
  if (access == ACCESS_GRANTED) *count = found;
  return access;
}
