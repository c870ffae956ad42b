#include "arguments.h"

#include <pthread.h>
#include <string.h>

#define MAX_ARGUMENTS 64
#define WORD sizeof(uint64_t)

struct range {
  uintptr_t start, end;
};

static bool holds(struct range range, uintptr_t address) { return address >= range.start && address < range.end; }

/* The part of this thread's stack that belongs to the callers. It is empty on a stack that pthreads did not make. */
static struct range callers_stack(void) {
  static _Thread_local struct range whole;
  pthread_attr_t attributes;
  if (!whole.end && pthread_getattr_np(pthread_self(), &attributes) == 0) {
    void *start;
    size_t size;
    if (pthread_attr_getstack(&attributes, &start, &size) == 0)
      whole = (struct range){(uintptr_t)start, (uintptr_t)start + size};
    pthread_attr_destroy(&attributes);
  }
  uintptr_t here = (uintptr_t)__builtin_frame_address(0);
  return holds(whole, here) ? (struct range){here, whole.end} : (struct range){0};
}

static unsigned count_arguments(void **arguments, struct range stack) {
  unsigned count = 0;
  while (count < MAX_ARGUMENTS && holds(stack, (uintptr_t)&arguments[count]) &&
         holds(stack, (uintptr_t)arguments[count]))
    count++;
  return count;
}

static struct range extent_of(uintptr_t start, void **arguments, unsigned count, struct range stack) {
  struct range extent = {start, start + MAX_ARGUMENT_BYTES < stack.end ? start + MAX_ARGUMENT_BYTES : stack.end};
  for (unsigned i = 0; i < count; i++)
    if ((uintptr_t)arguments[i] != start && holds(extent, (uintptr_t)arguments[i]))
      extent.end = (uintptr_t)arguments[i];
  return extent;
}

static bool is_known_address(uint64_t word) {
  unsigned type;
  return word > UINT32_MAX &&
         driver.cuPointerGetAttribute(&type, CU_POINTER_ATTRIBUTE_MEMORY_TYPE, word) == CUDA_SUCCESS;
}

static void add(uint64_t pointers[TOUCH_WORDS], uint64_t pointer) {
  unsigned i = 0;
  while (i < TOUCH_WORDS && pointers[i] && pointers[i] != pointer) i++;
  if (i < TOUCH_WORDS) pointers[i] = pointer;
}

void guess_pointers(void **arguments, uint64_t pointers[TOUCH_WORDS]) {
  memset(pointers, 0, TOUCH_WORDS * WORD);
  struct range stack = callers_stack();
  unsigned count = arguments ? count_arguments(arguments, stack) : 0;
  for (unsigned i = 0; i < count; i++) {
    /* An argument that holds a pointer is aligned for one. */
    if ((uintptr_t)arguments[i] % WORD) continue;
    struct range extent = extent_of((uintptr_t)arguments[i], arguments, count, stack);
    for (uintptr_t at = extent.start; at + WORD <= extent.end; at += WORD) {
      uint64_t word;
      memcpy(&word, (const void *)at, WORD);
      if (is_known_address(word)) add(pointers, word);
    }
  }
}
