/* What happens to a call that the stand-in lacks: it is named on standard error, and fails. */
#pragma once

/* Each library defines this, and gives its own code for "not supported". */
int refuse(const char *call);

void complain_of(const char *call);

/* The build applies this to every export of NVIDIA's library. A definition in the sources overrides it. */
#define UNIMPLEMENTED(name)             \
  __attribute__((weak)) int name(void); \
  int name(void) { return refuse(#name); }
