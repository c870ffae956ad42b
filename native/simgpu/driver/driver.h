/* The driver's state in one process. All of it is guarded by one lock, which is released during a wait. */
#pragma once

#include "api.h"
#include "hardware.h"
#include "machine/gpu_state.h"

#define MAX_CONTEXT_DEPTH 64

struct caller {
  CUcontext contexts[MAX_CONTEXT_DEPTH];
  unsigned depth;
  CUstream default_stream;
  CUstreamCaptureMode capture_mode;
  bool is_worker;
};

struct device {
  struct gpu *gpu;
  CUdevice ordinal;
  struct holding holding;
  CUcontext primary;
  unsigned primary_users;
};

enum handle_kind {
  HANDLE_CONTEXT,
  HANDLE_STREAM,
  HANDLE_EVENT,
  HANDLE_MODULE,
  HANDLE_FUNCTION,
  HANDLE_GRAPH,
  HANDLE_GRAPH_EXEC,
  HANDLE_ALLOCATION,
  HANDLE_POOL,
  HANDLE_ARRAY,
  HANDLE_MIPMAPPED_ARRAY,
};

/* The start of every object that is handed out, so that a stale handle gives an error and not a crash. */
struct handle {
  enum handle_kind kind;
  /* The object ends with this context, if there is one. */
  CUcontext context;
  /* Runs in place of free(). */
  void (*dispose)(void *object);
  struct handle *previous, *next;
};

/* Never freed, since any thread may still have it current. */
struct CUctx_st {
  struct handle handle;
  struct device *device;
  bool active;
  bool blocks_in_waits;
  bool on_engine;
  unsigned gpu_health;
  CUresult sticky_error;
};

extern _Thread_local struct caller caller;
extern unsigned driver_seat;

void driver_lock(void);
void driver_unlock(void);
void driver_wait(void);
void driver_wake_all(void);
/* Numbers that only grow, and are never 0. */
uint64_t driver_next_id(void);
uint64_t driver_thread_id(void);

CUresult devices_discover(void);
CUresult device_find(CUdevice ordinal, struct device **device);
CUresult device_at(CUmemLocation location, struct device **device);
CUresult device_reserve(struct device *device, uint64_t bytes);
void device_release(struct device *device, uint64_t bytes);

/* Zeroed; NULL if the host is out of memory. */
void *handle_create(size_t size, enum handle_kind kind, CUcontext context, void (*dispose)(void *));
bool handle_is(const void *object, enum handle_kind kind);
CUresult handle_destroy(void *object, enum handle_kind kind);
void handles_destroy_in(CUcontext context);

CUresult context_status(CUcontext context);
CUresult context_current(CUcontext *context);

/* As ENTER, for calls that need a usable current context, which it names `context`. */
#define ENTER_CONTEXT() \
  ENTER();              \
  CUcontext context;    \
  TRY(context_current(&context))

/* As ENTER, for calls about one device, which it names `device`. */
#define ENTER_DEVICE(ordinal) \
  ENTER();                    \
  struct device *device;      \
  TRY(device_find(ordinal, &device))
