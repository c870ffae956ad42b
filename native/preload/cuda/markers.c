#include "cuda/markers.h"

#include <stdlib.h>

#include "cuda/driver.h"
#include "system/lifecycle.h"
#include "system/monitor.h"

// An event can be recorded only in its own context. The spares of this many contexts are kept apart.
#define STACKS 16

static struct Stack {
  CUcontext context;
  Marker *top;
} stacks[STACKS];

// The stack of that context, or else an empty one, or else NULL.
static struct Stack *stack_for(CUcontext context) {
  struct Stack *empty = NULL;
  for (struct Stack *stack = stacks; stack < stacks + STACKS; stack++) {
    if (stack->context == context) return stack;
    if (!empty && !stack->top) empty = stack;
  }
  return empty;
}

static Marker *pop(struct Stack *stack) {
  Marker *marker = stack ? stack->top : NULL;
  if (marker) stack->top = marker->next;
  return marker;
}

static void destroy(Marker *marker) {
  if (!process_exiting()) REAL(cuEventDestroy_v2)(marker->event);
  free(marker);
}

static Marker *create(CUcontext context) {
  Marker *marker = malloc(sizeof *marker);
  if (!marker || REAL(cuEventCreate)(&marker->event, CU_EVENT_DISABLE_TIMING) != CUDA_SUCCESS) {
    free(marker);
    return NULL;
  }
  marker->context = context;
  return marker;
}

Marker *marker_record(CUstream stream, CUcontext context) {
  monitor_enter();
  Marker *marker = pop(stack_for(context));
  monitor_leave();
  if (!marker) marker = create(context);
  if (!marker || REAL(cuEventRecord)(marker->event, stream) == CUDA_SUCCESS) return marker;
  destroy(marker);
  return NULL;
}

// Outside relaxed mode, a query would invalidate a capture that is under way in another stream.
bool marker_reached(const Marker *marker) {
  CUstreamCaptureMode mode = CU_STREAM_CAPTURE_MODE_RELAXED;
  if (!marker || REAL(cuThreadExchangeStreamCaptureMode)(&mode) != CUDA_SUCCESS) return false;
  bool reached = REAL(cuEventQuery)(marker->event) == CUDA_SUCCESS;
  REAL(cuThreadExchangeStreamCaptureMode)(&mode);
  return reached;
}

void marker_recycle(Marker *marker) {
  if (!marker) return;
  struct Stack *stack = stack_for(marker->context);
  if (!stack) {
    destroy(marker);
    return;
  }
  marker->next = stack->top;
  *stack = (struct Stack){marker->context, marker};
}

void markers_destroy_spares(void) {
  for (struct Stack *stack = stacks; stack < stacks + STACKS; stack++)
    while (stack->top) destroy(pop(stack));
}

void markers_reset(void) {
  for (struct Stack *stack = stacks; stack < stacks + STACKS; stack++)
    while (stack->top) free(pop(stack));
}
