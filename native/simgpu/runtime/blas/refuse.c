#include <cublas_v2.h>

#include "common/unimplemented.h"

int refuse(const char *call) {
  complain_of(call);
  return CUBLAS_STATUS_NOT_SUPPORTED;
}
