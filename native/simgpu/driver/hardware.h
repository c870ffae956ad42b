/* What a kernel may use. The figures are those of compute capability 7.5, whatever the model of GPU. */
#pragma once

#define WARP_SIZE 32
#define MAX_THREADS_PER_BLOCK 1024
#define MAX_BLOCK_DEPTH 64
#define MAX_GRID_WIDTH 2147483647
#define MAX_GRID_HEIGHT 65535
#define SHARED_BYTES_PER_BLOCK (48 << 10)

#define THREADS_PER_MULTIPROCESSOR 1024
#define BLOCKS_PER_MULTIPROCESSOR 16
#define REGISTERS_PER_MULTIPROCESSOR 65536
#define SHARED_BYTES_PER_MULTIPROCESSOR (64 << 10)

/* These are a T4's. XLA needs them to start, and the model of time does not use them. */
#define CLOCK_KHZ 1590000
#define MEMORY_CLOCK_KHZ 5001000
#define MEMORY_BUS_BITS 256
#define L2_CACHE_BYTES (4 << 20)
