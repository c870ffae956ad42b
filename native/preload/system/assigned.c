#include "system/assigned.h"

#include <string.h>
#include <unistd.h>

#define PREFIX "GPUBATON_ASSIGNED"

// The names are kept sorted, because the order of the variables differs between containers.
static void add(Assigned *assigned, const char *text, size_t length) {
  if (length == 0 || length >= GPU_NAME_SIZE || assigned->count == MAX_ASSIGNED) return;
  char name[GPU_NAME_SIZE] = {0};
  memcpy(name, text, length);
  unsigned at = 0;
  while (at < assigned->count && strcmp(assigned->names[at], name) < 0) at++;
  if (at < assigned->count && strcmp(assigned->names[at], name) == 0) return;
  memmove(assigned->names + at + 1, assigned->names + at, (assigned->count - at) * GPU_NAME_SIZE);
  memcpy(assigned->names[at], name, GPU_NAME_SIZE);
  assigned->count++;
}

bool assigned_read(Assigned *assigned) {
  bool is_set = false;
  assigned->count = 0;
  for (char **variable = environ; variable && *variable; variable++) {
    if (strncmp(*variable, PREFIX, strlen(PREFIX)) != 0) continue;
    const char *list = *variable + strlen(PREFIX);
    if (*list == '_') list += 1 + strspn(list + 1, "0123456789");
    if (*list != '=') continue;
    is_set = true;
    while (*list) {
      size_t length = strcspn(++list, ",");
      add(assigned, list, length);
      list += length;
    }
  }
  return is_set;
}
