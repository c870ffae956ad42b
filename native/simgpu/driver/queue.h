/* Streams as queues of work. Each has a thread that spends the work's simulated time, then moves the real bytes. */
#pragma once

#include "driver.h"
#include "estimate.h"
#include "ptx.h"

enum stream_kind { STREAM_LEGACY = 1, STREAM_BLOCKING = 2, STREAM_NON_BLOCKING = 4 };

/* Stands for the work that had been queued, when it was made, in some of a context's streams. */
struct fence {
  CUcontext context;
  /* It covers the streams of these kinds, and this one stream. */
  unsigned kinds;
  uint64_t stream_id;
  uint64_t last_work_id;
};

/* Rows of memory; `width` and `height` are the work's. */
struct span {
  CUdeviceptr address;
  size_t pitch;
  /* False for pageable host memory, which the driver cannot check, and for a span that is not used. */
  bool tracked;
};

/* Memory that a kernel is thought to use. The guess may be wrong, so it is no error if the memory has been freed. */
struct touch {
  CUdeviceptr address;
  size_t size;
  /* The kernel fails unless its first byte is mapped and readable. */
  bool needs_mapping;
};

struct work {
  /* Runs under the driver's lock. Skipped once the context has failed. */
  void (*apply)(const struct work *work);
  /* A kernel keeps the GPU busy while this holds. It runs under the driver's lock. */
  bool (*spins)(const struct work *work);
  struct span to, from;
  size_t width, height;
  uint64_t value;
  unsigned value_bytes;
  /* For a collective, the row of `to` that is this kernel's own. */
  size_t rank;

  /* Time on the GPU, apart from paging. Work with none does not go there. */
  double seconds;
  bool is_kernel;
  struct copied copied;
  struct touch touches[MAX_TOUCHES];
  unsigned touch_count;
  struct device *prefetch_to;

  struct fence after;
  CUevent event;
  CUhostFn host_function;
  CUstreamCallback callback;
  CUstream callback_stream;
  void *user_data;

  uint64_t id;
  /* The simulated time at which its turn came. */
  double ready_at;
};

struct CUstream_st {
  struct handle handle;
  uint64_t id;
  enum stream_kind kind;
  /* Set for a per-thread default stream. */
  uint64_t thread_id;

  struct queued *first, *last;
  bool has_worker;
  bool closed;
  double idle_since;

  struct capture *capture;
  /* The id of the newest captured work that no other stream has waited for, or 0. */
  uint64_t unjoined_work;
  CUstream next;
};

extern CUstream all_streams;

/* Turns a handle, which may mean a default stream, into a stream whose context is usable. */
CUresult stream_resolve(CUstream *stream);
/* Queues the work, or records it if the stream is capturing. */
CUresult stream_submit(CUstream stream, const struct work *work);

CUresult queue_add(CUstream stream, const struct work *work);
/* Frees the stream once its work is done. */
void queue_close(CUstream stream);

struct fence stream_fence(CUstream stream);
struct fence context_fence(CUcontext context);
bool fence_is_pending(struct fence fence);
/* Gives the context's status afterwards. */
CUresult fence_wait(struct fence fence);

/* The work of a kernel that has these parameters and this many threads in all. */
struct work estimate_kernel(const char *parameters, const struct signature *signature, double threads);

/* Whether every tracked span lies inside an allocation, or in mappings that the context may use in that way. */
bool work_is_in_bounds(const struct work *work, CUcontext context);
/* Gives the simulated time at which the work ended. Lets go of the driver's lock meanwhile. */
double work_run(const struct work *work, CUcontext context);
