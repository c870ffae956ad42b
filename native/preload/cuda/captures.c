#include "cuda/captures.h"

#include <stdlib.h>

typedef struct Capture {
  Stream stream;
  struct Capture *next;
} Capture;

static Capture *captures;

bool captures_open(void) { return captures != NULL; }

bool captures_begun_by(uint64_t thread) {
  for (Capture *capture = captures; capture; capture = capture->next)
    if (capture->stream.thread == thread) return true;
  return false;
}

bool captures_add(Stream stream) {
  Capture *capture = malloc(sizeof *capture);
  if (!capture) return false;
  *capture = (Capture){stream, captures};
  captures = capture;
  return true;
}

static void unlink_capture(Capture **link) {
  Capture *capture = *link;
  *link = capture->next;
  free(capture);
}

bool captures_remove(Stream stream) {
  Capture **link = &captures;
  while (*link && !same_stream((*link)->stream, stream)) link = &(*link)->next;
  if (!*link) return false;
  unlink_capture(link);
  return true;
}

bool captures_drop_context(CUcontext context) {
  bool dropped = false;
  for (Capture **link = &captures; *link;) {
    if ((*link)->stream.context == context) {
      unlink_capture(link);
      dropped = true;
    } else {
      link = &(*link)->next;
    }
  }
  return dropped;
}

void captures_reset(void) {
  while (captures) unlink_capture(&captures);
}
