#include "system/log.h"

#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

// Standard error may be a pipe that nobody reads, and a log line must not kill the process.
static void write_without_sigpipe(const char *line, size_t length) {
  sigset_t sigpipe, previous;
  sigemptyset(&sigpipe);
  sigaddset(&sigpipe, SIGPIPE);
  pthread_sigmask(SIG_BLOCK, &sigpipe, &previous);
  if (write(STDERR_FILENO, line, length) < 0 && errno == EPIPE) sigtimedwait(&sigpipe, NULL, &(struct timespec){0});
  pthread_sigmask(SIG_SETMASK, &previous, NULL);
}

void log_warning(const char *format, ...) {
  int saved_errno = errno;
  char line[1024] = "gpubaton: ";
  size_t length = strlen(line);
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(line + length, sizeof line - length, format, arguments);
  va_end(arguments);
  length = strlen(line);
  line[length] = '\n';
  write_without_sigpipe(line, length + 1);
  errno = saved_errno;
}

SizeText size_text(uint64_t bytes) {
  static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB"};
  unsigned unit = 0;
  while (unit < 4 && bytes >> (10 * (unit + 1))) unit++;
  uint64_t whole = bytes >> (10 * unit);
  // Integers, because %f follows the application's locale.
  uint64_t hundredths = ((bytes - (whole << (10 * unit))) * 100) >> (10 * unit);
  SizeText size;
  if (hundredths)
    snprintf(size.text, sizeof size.text, "%" PRIu64 ".%02u %s", whole, (unsigned)hundredths, units[unit]);
  else
    snprintf(size.text, sizeof size.text, "%" PRIu64 " %s", whole, units[unit]);
  return size;
}
