#include "unimplemented.h"

#include <stdio.h>

void complain_of(const char *call) { fprintf(stderr, "simgpu: the stand-in runtime does not implement %s\n", call); }
