// The fields that `report` and `reserve` have in common. Call inside the monitor.
#pragma once

#include "cuda/devices.h"

typedef struct {
  char text[400];
} TotalsText;

TotalsText totals_text(const Device *device, Totals totals);
