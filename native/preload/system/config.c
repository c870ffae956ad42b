#include "system/config.h"

#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "system/log.h"
#include "system/numbers.h"

#define SOCKET_DIR "/run/gpubaton"
#define COMPUTE "GPUBATON_COMPUTE"
#define NVSHARE_DIR "/var/run/nvshare"

static Config loaded;

static const char *text(const char *name, const char *fallback) {
  const char *value = getenv(name);
  return value && *value ? value : fallback;
}

static bool is_on(const char *value) { return strcmp(value, "0") != 0 && strcmp(value, "false") != 0; }

// Our variable wins if it has a value. nvshare's is on whenever it is set, even to 0 or to nothing, as in nvshare.
static bool flag(const char *name, const char *nvshare_name) {
  const char *value = text(name, NULL);
  if (!value) return getenv(nvshare_name) != NULL;
  return is_on(value);
}

static uint64_t number(const char *name, const char *unit, uint64_t fallback) {
  const char *value = text(name, NULL);
  if (!value) return fallback;
  uint64_t parsed;
  const char *end = parse_decimal(value, &parsed);
  if (end && !*end) return parsed;
  log_warning("ignoring %s=%s: write a whole number of %s, with no unit", name, value, unit);
  return fallback;
}

// Each claim of a container has a variable of its own, with a number after the name. The smallest cap counts.
static unsigned compute_percent(void) {
  uint64_t smallest = 100;
  for (char **variable = environ; variable && *variable; variable++) {
    if (strncmp(*variable, COMPUTE, strlen(COMPUTE)) != 0) continue;
    const char *value = *variable + strlen(COMPUTE);
    if (*value == '_') value += 1 + strspn(value + 1, "0123456789");
    if (*value++ != '=' || !*value) continue;
    uint64_t percent;
    const char *end = parse_decimal(value, &percent);
    if (end && (!*end || strcmp(end, "%") == 0) && percent >= 1 && percent <= 100)
      smallest = min(smallest, percent);
    else
      log_warning("ignoring %s: write a whole percentage from 1 to 100", *variable);
  }
  return smallest < 100 ? (unsigned)smallest : 0;
}

// As in a container that was set up for nvshare and has this library in place of its own.
static bool has_only_nvshare_dir(void) {
  int saved_errno = errno;
  bool only = access(SOCKET_DIR, F_OK) != 0 && access(NVSHARE_DIR, F_OK) == 0;
  errno = saved_errno;
  return only;
}

static void load(void) {
  const char *directory = text("GPUBATON_SOCKET_DIR", NULL);
  if (!directory && has_only_nvshare_dir())
    strcpy(loaded.socket_path, NVSHARE_DIR "/gpubaton.sock");
  else
    snprintf(loaded.socket_path, sizeof loaded.socket_path, "%s/lock.sock", directory ? directory : SOCKET_DIR);
  loaded.memory = number("GPUBATON_MEMORY", "bytes", 0);
  loaded.working_set = number("GPUBATON_WORKING_SET", "bytes", 0);
  loaded.compute_percent = compute_percent();
  loaded.daemon_wait_ms = number("GPUBATON_DAEMON_WAIT_MS", "milliseconds", 10000);
  loaded.restore_wait_ms = number("GPUBATON_RESTORE_WAIT_MS", "milliseconds", 300000);
  loaded.swap = is_on(text("GPUBATON_SWAP", "1"));
  loaded.single_oversub = flag("GPUBATON_SINGLE_OVERSUB", "NVSHARE_ENABLE_SINGLE_OVERSUB");
  loaded.debug = flag("GPUBATON_DEBUG", "NVSHARE_DEBUG");
}

const Config *config(void) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, load);
  return &loaded;
}
