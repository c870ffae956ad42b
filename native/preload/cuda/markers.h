// Events of our own that mark a point in a stream. They are recycled, since each stream-ordered free records one.
#pragma once

#include "cuda/devices.h"

typedef struct Marker {
  CUevent event;
  CUcontext context;
  struct Marker *next;
} Marker;

// Outside the monitor, with the stream's context current. NULL if the driver cannot record it.
Marker *marker_record(CUstream stream, CUcontext context);

// The rest are for inside the monitor, and accept NULL, which stands for a point that is never known to be reached.
bool marker_reached(const Marker *marker);
void marker_recycle(Marker *marker);
// Destroys the recycled events, before a context ends and leaves their handles dangling.
void markers_destroy_spares(void);
// In a forked child, which cannot use the driver.
void markers_reset(void);
