#include "system/headroom.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "system/numbers.h"

#define MIN_MARGIN (64 * MIB)
#define CGROUP_MARGIN_DIVISOR 64
// The kubelet starts to evict pods before the host's memory runs out.
#define HOST_MARGIN_DIVISOR 20
#define UNKNOWN UINT64_MAX

typedef struct {
  const char *filesystem, *controller, *usage;
  const char *limits[2]; // above the second, the kernel throttles the process
  const char *active_cache, *inactive_cache;
} CgroupVersion;

static const CgroupVersion VERSION_1 = {"cgroup",
                                        "memory",
                                        "memory.usage_in_bytes",
                                        {"memory.limit_in_bytes"},
                                        "total_active_file ",
                                        "total_inactive_file "};
static const CgroupVersion VERSION_2 = {
    "cgroup2", "", "memory.current", {"memory.max", "memory.high"}, "active_file ", "inactive_file "};

// Calls `match` on each line, without its newline, until that returns true.
static bool find_line(const char *directory, const char *name, bool (*match)(char *line, void *data), void *data) {
  char path[PATH_MAX], *line = NULL;
  if (snprintf(path, sizeof path, "%s/%s", directory, name) >= (int)sizeof path) return false;
  FILE *file = fopen(path, "re");
  bool found = false;
  for (size_t size = 0; file && !found && getline(&line, &size, file) > 0;) {
    line[strcspn(line, "\n")] = '\0';
    found = match(line, data);
  }
  free(line);
  if (file) fclose(file);
  return found;
}

typedef struct {
  const char *label;
  uint64_t value;
} Figure;

static bool match_figure(char *line, void *data) {
  Figure *figure = data;
  size_t length = strlen(figure->label);
  return strncmp(line, figure->label, length) == 0 &&
         parse_decimal(line + length + strspn(line + length, " "), &figure->value);
}

static uint64_t read_figure(const char *directory, const char *name, const char *label, uint64_t fallback) {
  Figure figure = {.label = label};
  return name && find_line(directory, name, match_figure, &figure) ? figure.value : fallback;
}

// An empty item matches only an empty list.
static bool lists(char *list, const char *item) {
  for (const char *next; (next = strsep(&list, ","));)
    if (strcmp(next, item) == 0) return true;
  return false;
}

typedef struct {
  const CgroupVersion *version;
  char path[PATH_MAX];      // within the hierarchy
  char directory[PATH_MAX]; // where that is mounted
  size_t mount_length;      // the part of `directory` that is the mount point
} Cgroup;

// The line is "id:controllers:path".
static bool match_membership(char *line, void *data) {
  Cgroup *cgroup = data;
  strsep(&line, ":");
  char *controllers = strsep(&line, ":");
  return line && lists(controllers, cgroup->version->controller) && snprintf(cgroup->path, PATH_MAX, "%s", line) > 0;
}

// In mountinfo a space, a tab, a newline or a backslash is a backslash and three octal digits. systemd's names have
// them.
static char *unescape(char *text) {
  char *to = text;
  for (const char *from = text; *from; to++) {
    bool escaped = *from == '\\' && strspn(from + 1, "01234567") >= 3;
    *to = escaped ? (char)((from[1] & 7) << 6 | (from[2] & 7) << 3 | (from[3] & 7)) : *from;
    from += escaped ? 4 : 1;
  }
  *to = '\0';
  return text;
}

// The line is "id parent device root mount-point options... - filesystem source options".
static bool match_mount(char *line, void *data) {
  Cgroup *cgroup = data;
  char *tail = strstr(line, " - "), *fields[5];
  if (!tail) return false;
  tail += strlen(" - ");
  if (strcmp(strsep(&tail, " "), cgroup->version->filesystem) != 0) return false;
  strsep(&tail, " ");
  if (*cgroup->version->controller && !lists(tail, cgroup->version->controller)) return false;
  for (int i = 0; i < 5; i++)
    if (!(fields[i] = strsep(&line, " "))) return false;

  const char *root = unescape(fields[3]), *mount_point = unescape(fields[4]);
  size_t shared = strcmp(root, "/") == 0 ? 0 : strlen(root);
  if (strncmp(cgroup->path, root, shared) != 0 || (cgroup->path[shared] != '/' && cgroup->path[shared])) return false;
  cgroup->mount_length = strlen(mount_point);
  return snprintf(cgroup->directory, PATH_MAX, "%s%s", mount_point, cgroup->path + shared) < PATH_MAX;
}

// The page cache counts as usage, but the kernel drops it before it kills.
static uint64_t headroom_in(const char *directory, const CgroupVersion *version) {
  uint64_t limit = min(read_figure(directory, version->limits[0], "", UNKNOWN),
                       read_figure(directory, version->limits[1], "", UNKNOWN));
  if (limit == UNKNOWN) return UNKNOWN;
  uint64_t cache = plus(read_figure(directory, "memory.stat", version->active_cache, 0),
                        read_figure(directory, "memory.stat", version->inactive_cache, 0));
  uint64_t taken = minus(read_figure(directory, version->usage, "", limit), cache);
  return minus(limit, plus(taken, max(limit / CGROUP_MARGIN_DIVISOR, MIN_MARGIN)));
}

static uint64_t headroom_under(const char *proc, const CgroupVersion *version) {
  Cgroup cgroup = {.version = version};
  if (!find_line(proc, "self/cgroup", match_membership, &cgroup) ||
      !find_line(proc, "self/mountinfo", match_mount, &cgroup))
    return UNKNOWN;
  uint64_t least = headroom_in(cgroup.directory, version);
  for (char *slash; (slash = strrchr(cgroup.directory + cgroup.mount_length, '/'));) {
    *slash = '\0';
    least = min(least, headroom_in(cgroup.directory, version));
  }
  return least;
}

uint64_t cgroup_headroom(const char *proc) {
  return min(headroom_under(proc, &VERSION_1), headroom_under(proc, &VERSION_2));
}

uint64_t host_headroom(const char *proc) {
  uint64_t available = times(read_figure(proc, "meminfo", "MemAvailable:", UNKNOWN), 1024);
  uint64_t total = times(read_figure(proc, "meminfo", "MemTotal:", 0), 1024);
  return available == UNKNOWN ? UNKNOWN : minus(available, max(total / HOST_MARGIN_DIVISOR, MIN_MARGIN));
}
