#include "collective.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "driver_calls.h"
#include "meet.h"
#include "options.h"
#include "program.h"

#define BOARD_BYTES (MAX_RANKS * sizeof(uint64_t))
/* CU_MEMHOSTREGISTER_DEVICEMAP */
#define MAP_FOR_DEVICE 2

static void *map_board(const char *path) {
  int file = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
  bool sized = file >= 0 && (errno = posix_fallocate(file, 0, BOARD_BYTES)) == 0;
  void *board = sized ? mmap(NULL, BOARD_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0) : MAP_FAILED;
  if (board == MAP_FAILED) {
    fprintf(stderr, "workload: --collective \"%s\": %s; give a file that all ranks can write\n", path, strerror(errno));
    exit(EXIT_USAGE);
  }
  close(file);
  return board;
}

struct rank rank_join(const char *path, uint64_t number, uint64_t count) {
  struct rank rank = {.number = number, .count = count};
  uint64_t *board = map_board(path);
  if (board[number]) {
    fprintf(stderr, "workload: --collective \"%s\": the file has been used; give a new one\n", path);
    exit(EXIT_USAGE);
  }
  CUmodule module;
  CALL(cuMemHostRegister_v2, board, BOARD_BYTES, MAP_FOR_DEVICE);
  CALL(cuMemHostGetDevicePointer_v2, &rank.board, board, 0);
  CALL(cuModuleLoadData, &module, MEET_PTX);
  CALL(cuModuleGetFunction, &rank.meet, module, MEET_ENTRY);
  return rank;
}

void rank_meet(struct rank *rank, uint64_t round) {
  void *arguments[] = {&rank->board, &rank->count, &rank->number, &round};
  CALL(cuLaunchKernel, rank->meet, 1, 1, 1, 1, 1, 1, 0, NULL, arguments, NULL);
}
