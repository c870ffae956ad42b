// The live contexts of the process. A drain must wait for each, and destroying one frees its memory.
#pragma once

#include <stdbool.h>

#include "cuda/devices.h"

// Identifies the context whose destruction frees a block. Green contexts share the owner of their device's primary
// context.
typedef uint64_t Owner;
#define NO_OWNER ((Owner)0)
static inline Owner primary_owner(CUdevice ordinal) { return (Owner)ordinal + 1; }

// Where an allocation lives.
typedef struct {
  Device *device; // NULL when there is no usable context
  Owner owner;
} Place;

typedef struct Context {
  CUcontext handle;
  Place place;
  unsigned references; // only those that a hook saw being taken
  struct Context *next;
} Context;

// Outside the monitor, which it enters only when the thread's context has changed. It records contexts that
// no hook saw being made. NULL if the driver is not in working order.
const Place *current_place(void);

// The same, for callers to whom a broken driver and a missing context are alike.
static inline Place usable_place(void) {
  const Place *place = current_place();
  return place ? *place : (Place){0};
}

// The rest are for inside the monitor.
Context *context_add(CUcontext handle, CUdevice ordinal, bool primary);
Context *context_find(CUcontext handle);
// The list stays as it is from a drain's start to its end, except for additions in front.
Context *contexts_all(void);
unsigned contexts_count(void);
// False if the context is not known.
bool context_remove(CUcontext handle);
void contexts_reset(void);
