/* A program that uses the driver as one framework's allocator does. Each other file here is one such pattern. */
#pragma once

#include <stdbool.h>

#include "cuda_api.h"
#include "nvml_api.h"

#include "exports.h"
#include "workload/sweep.h"

#define MIB (1ULL << 20)
#define GIB (1ULL << 30)

struct pattern {
  const char *name;
  /* Whether the framework links the driver's functions. Otherwise it finds them with dlsym. */
  bool links;
  void (*start)(void);
  /* What the framework asks about its memory without giving the GPU work, and so perhaps while it is evicted. */
  void (*query)(void);
  void (*step)(void);
  /* The framework's own way to rearrange its memory, in two halves. */
  void (*change)(void);
  void (*change_back)(void);
  void (*finish)(void);
};

extern const struct pattern jax, vllm, llama, nccl;
extern const struct pattern *pattern;
extern CUstream stream;

void *find_function(const char *name, void *linked);
void expect_equal(long long actual, long long expected, const char *text, const char *file, int line);

#define IS(actual, expected) expect_equal((long long)(actual), (long long)(expected), #actual, __FILE__, __LINE__)
#define TRY(function, ...) ((__typeof__(&function))find_function(#function, (void *)function))(__VA_ARGS__)
#define CALL(function, ...) expect_equal(TRY(function, __VA_ARGS__), 0, #function, __FILE__, __LINE__)

int device_attribute(CUdevice_attribute attribute);
size_t free_memory(void);
size_t total_memory(void);
/* The properties of memory on the GPU. `shareable` asks for a file descriptor and RDMA, which need not be used. */
CUmemAllocationProp device_memory(bool shareable);
size_t round_up(size_t size, const CUmemAllocationProp *properties);
void allow_access(CUdeviceptr address, size_t size);
/* Checks what cudaPointerGetAttributes would say. */
void expect_device_pointer(CUdeviceptr address);

/* Memory with a marker in every block, beside what each marker should be. */
struct data {
  CUdeviceptr address;
  uint64_t blocks;
  uint64_t *expected;
};

/* Extends the data to `size`, with markers that no other block or process has. */
void data_grow(struct data *data, size_t size);
/* Queues a kernel over the first blocks. */
void data_launch(const struct data *data, uint64_t blocks);
/* Notes that such a kernel has run, perhaps from a graph. */
void data_swept(struct data *data, uint64_t blocks);
void data_sweep(struct data *data);
void data_check(const struct data *data);
void data_upload(const struct data *data);
/* A graph of `data_launch` for each of these. */
CUgraphExec data_capture(const struct data *parts, size_t count, uint64_t blocks);
