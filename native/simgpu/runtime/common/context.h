/* The runtime's implicit state: the driver is initialised and a primary context made current by whichever call first
 * needs them, and the contexts are released at exit. */
#pragma once

#include "driver.h"

#define MAX_DEVICES 64

/* Exit handlers run in reverse order, so the contexts outlast whatever registers a handler after this call. */
void release_contexts_at_exit(void);

Status ensure_driver(void);
/* Keeps the thread's current context, or gives it the primary context of device 0. */
Status ensure_context(void);

/* The device of the thread's current context, or 0 if it has none. */
Status current_device(int *device);
Status primary_context(int device, CUcontext *context);
