// Our dlsym. Allocators and sanitizers call it before anything is initialised, so the path for a name that is not
// CUDA's or NVML's uses no lock, no allocation and no function that another library may have replaced.
#include "lookup/dlsym.h"

#include <stdbool.h>

Route route_dlsym(void *handle, const char *name) {
  bool like_cuda = name && name[0] == 'c' && name[1] == 'u' && name[2] >= 'A' && name[2] <= 'Z';
  if (like_cuda) return route_cuda_symbol(handle, name);
  bool like_nvml = name && name[0] == 'n' && name[1] == 'v' && name[2] == 'm' && name[3] == 'l';
  return like_nvml ? route_nvml_symbol(handle, name) : (Route){.jump = real_dlsym()};
}

// RTLD_NEXT and RTLD_DEFAULT depend on who asks, which the real dlsym reads from the return address. So it has to be
// reached by a jump, and C cannot promise one.
// clang-format off
__asm__(
  ".pushsection .text\n"
  ".globl dlsym\n"
  ".type dlsym, %function\n"
  ".p2align 4\n"
  "dlsym:\n"
  ".cfi_startproc\n"
#if defined(__x86_64__)
  "  endbr64\n"
  "  sub $24, %rsp\n"
  "  .cfi_adjust_cfa_offset 24\n"
  "  mov %rdi, (%rsp)\n"
  "  mov %rsi, 8(%rsp)\n"
  "  call route_dlsym\n"
  "  mov (%rsp), %rdi\n"
  "  mov 8(%rsp), %rsi\n"
  "  add $24, %rsp\n"
  "  .cfi_adjust_cfa_offset -24\n"
  "  test %rdx, %rdx\n"
  "  jz 1f\n"
  "  jmp *%rdx\n"
#else
  "  hint #34\n" // bti c
  "  stp x29, x30, [sp, #-32]!\n"
  "  .cfi_adjust_cfa_offset 32\n"
  "  .cfi_rel_offset x29, 0\n"
  "  .cfi_rel_offset x30, 8\n"
  "  mov x29, sp\n"
  "  stp x0, x1, [sp, #16]\n"
  "  bl route_dlsym\n"
  "  mov x16, x1\n"
  "  ldp x2, x1, [sp, #16]\n"
  "  ldp x29, x30, [sp], #32\n"
  "  .cfi_adjust_cfa_offset -32\n"
  "  .cfi_restore x29\n"
  "  .cfi_restore x30\n"
  "  cbz x16, 1f\n"
  "  mov x0, x2\n"
  "  br x16\n"
#endif
  "1:ret\n"
  ".cfi_endproc\n"
  ".size dlsym, . - dlsym\n"
  ".popsection\n");
// clang-format on
