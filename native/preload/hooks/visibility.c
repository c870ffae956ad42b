// cuInit, at which the driver reads CUDA_VISIBLE_DEVICES. A privileged container can open every GPU, and so can any
// container on a node whose runtime cannot be told which to pass. There the variable keeps CUDA to the assigned GPUs.
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "cuda/driver.h"
#include "system/assigned.h"
#include "system/log.h"

#define VARIABLE "CUDA_VISIBLE_DEVICES"
#define ENTRY VARIABLE "="
// Minor number 255 is nvidiactl.
#define GPU_MINORS 255

static bool is_replaced;
// The entry that was replaced, if the variable was set.
static char *own_entry;

static bool has_only_assigned_nodes(const Assigned *assigned) {
  unsigned nodes = 0;
  for (int minor = 0; minor < GPU_MINORS; minor++) {
    char path[32];
    snprintf(path, sizeof path, "/dev/nvidia%d", minor);
    nodes += access(path, F_OK) == 0;
  }
  // MIG instances share their parent's node.
  for (unsigned i = 0; i < assigned->count; i++)
    if (strncmp(assigned->names[i], "MIG-", 4) == 0) return false;
  return nodes == assigned->count && nodes > 0;
}

// An entry is an index among the assigned GPUs, or the start of one's UUID.
static const char *gpu_named(const Assigned *assigned, const char *entry, size_t length) {
  if (*entry >= '0' && *entry <= '9') {
    unsigned index = 0;
    for (; *entry >= '0' && *entry <= '9' && index <= MAX_ASSIGNED; entry++)
      index = index * 10 + (unsigned)(*entry - '0');
    return index < assigned->count ? assigned->names[index] : NULL;
  }
  for (unsigned i = 0; i < assigned->count && length > strlen("GPU-"); i++)
    if (strncasecmp(assigned->names[i], entry, length) == 0) return assigned->names[i];
  return NULL;
}

static char *append(char *end, const char *name) { return end + sprintf(end, end[-1] == '=' ? "%s" : ",%s", name); }

// As in the driver, the first entry that names no GPU ends the list.
static void translate(const Assigned *assigned, const char *list, char *end) {
  for (unsigned i = 0; !list && i < assigned->count; i++) end = append(end, assigned->names[i]);
  for (unsigned i = 0; list && i < MAX_ASSIGNED; i++) {
    list += strspn(list, " ");
    const char *name = gpu_named(assigned, list, strcspn(list, ", "));
    if (!name) return;
    end = append(end, name);
    list += strcspn(list, ",");
    if (*list) list++;
  }
}

// Replaces the variable's entry, or with NULL removes it. setenv may free the array while another thread reads it, so
// the environment gets a new array, which is kept for good.
static void put_variable(char *entry, char ***kept_array) {
  size_t count = 0, kept = 0;
  char **current = environ;
  while (current && current[count]) count++;
  char **variables = *kept_array = calloc(count + 2, sizeof *variables);
  if (!variables) {
    log_warning("cannot set " VARIABLE " (out of memory); GPUs that were not assigned may be used");
    return;
  }
  for (size_t i = 0; i < count; i++)
    if (strncmp(current[i], ENTRY, strlen(ENTRY)) != 0) variables[kept++] = current[i];
  variables[kept] = entry;
  __atomic_store_n(&environ, variables, __ATOMIC_RELEASE);
}

static void keep_to_assigned(void) {
  static Assigned assigned;
  static char entry[sizeof ENTRY + MAX_ASSIGNED * GPU_NAME_SIZE] = ENTRY;
  static char **array;
  if (!assigned_read(&assigned) || has_only_assigned_nodes(&assigned)) return;
  const char *list = getenv(VARIABLE);
  if (list && asprintf(&own_entry, ENTRY "%s", list) < 0) own_entry = NULL;
  translate(&assigned, list, entry + strlen(ENTRY));
  put_variable(entry, &array);
  is_replaced = true;
}

// The program's children are to inherit its own value, since some programs can read only indexes in it.
static void restore_variable(void) {
  static char **array;
  if (is_replaced) put_variable(own_entry, &array);
}

// An empty list and a negative index are the usual ways to hide the GPUs on purpose.
static void explain_missing_gpu(void) {
  const char *list = own_entry ? own_entry + strlen(ENTRY) : is_replaced ? NULL : getenv(VARIABLE);
  if (list && *list && *list != '-')
    log_warning(VARIABLE "=%s names no GPU of this container, whose own are numbered from 0; unset it", list);
}

CUresult cuInit(unsigned flags) {
  static pthread_once_t confined = PTHREAD_ONCE_INIT, restored = PTHREAD_ONCE_INIT, explained = PTHREAD_ONCE_INIT;
  int saved_errno = errno;
  pthread_once(&confined, keep_to_assigned);
  errno = saved_errno;
  CUresult result = REAL(cuInit)(flags);
  // After a failure the driver may read the variable again.
  if (result == CUDA_SUCCESS) pthread_once(&restored, restore_variable);
  if (result == CUDA_ERROR_NO_DEVICE) pthread_once(&explained, explain_missing_gpu);
  return result;
}
