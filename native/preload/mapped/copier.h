// Copies pieces between the GPU and their allocation's host memory. It may run on a thread of the application's.
#pragma once

#include "mapped/records.h"

// One move's use of a context. Start with all zeros.
typedef struct {
  const Device *device; // NULL while it has no context
  CUcontext context, previous;
  bool retained;
} Copier;

// No work of the process may be running. A piece without contents is not copied.
CUresult copy_to_host(Copier *copier, Allocation *allocation, const Piece *piece);
CUresult copy_to_device(Copier *copier, const Allocation *allocation, const Piece *piece);
// Gives the thread its own context back.
void copier_finish(Copier *copier);

// Gives back the host memory of a piece that is resident again, or of the whole allocation.
void discard_saved_piece(const Allocation *allocation, const Piece *piece);
void discard_saved(Allocation *allocation);
