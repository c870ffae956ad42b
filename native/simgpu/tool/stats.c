#include <stdio.h>

#include "machine/clients.h"
#include "machine/engine.h"
#include "tool.h"

static void print_text(const char *text) {
  putchar('"');
  for (const unsigned char *c = (const unsigned char *)text; *c; c++)
    printf(*c < ' ' || *c == '"' || *c == '\\' ? "\\u%04x" : "%c", *c);
  putchar('"');
}

static void print_count(const char *key, unsigned long long count) { printf(",\"%s\":%llu", key, count); }

static void print_gpu(struct gpu *gpu) {
  struct gpu_report report = engine_report(gpu);
  const struct counters *counters = &report.counters;
  printf("{\"uuid\":\"%s\",\"failed\":%s,\"model\":", gpu->uuid, gpu_is_lost(gpu) ? "true" : "false");
  print_text(gpu->model);
  if (gpu_is_instance(gpu)) printf(",\"parent\":\"%s\"", gpu_whole(gpu)->uuid);
  print_count("minor", gpu_whole(gpu)->minor);
  print_count("memory", gpu_total_memory(gpu));
  print_count("reservedBytes", gpu->reserved);
  print_count("contexts", report.contexts);
  print_count("unswappableBytes", report.unswappable_bytes);
  print_count("residentBytes", report.resident_bytes);
  print_count("faultedBytes", counters->faulted_blocks * BLOCK_BYTES);
  print_count("prefetchedBytes", counters->prefetched_blocks * BLOCK_BYTES);
  print_count("evictedBytes", counters->evicted_blocks * BLOCK_BYTES);
  print_count("copiedToGpuBytes", counters->copied.to_gpu);
  print_count("copiedToHostBytes", counters->copied.to_host);
  print_count("kernels", counters->kernels);
  print_count("preemptions", counters->preemptions);
  printf(",\"spinningSeconds\":%.6f", counters->spinning_seconds);
  printf(",\"busySeconds\":%.6f,\"pagingSeconds\":%.6f}", counters->busy_seconds, counters->paging_seconds);
}

void print_stats(void) {
  printf("{\"speed\":%g,\"seconds\":%.6f,\"gpus\":[", machine->speed, machine_now());
  struct gpu *gpus[MAX_GPUS];
  client_begin_reading(CLIENT_NVML);
  for (int i = 0, count = machine_gpus(gpus); i < count; i++) {
    if (i) putchar(',');
    print_gpu(gpus[i]);
  }
  puts("]}");
}
