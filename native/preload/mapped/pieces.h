// The driver's side of the records: making, mapping and releasing the pieces that are resident.
#pragma once

#include "mapped/records.h"

CUresult piece_create(const Allocation *allocation, Piece *piece);
// Maps the piece wherever its allocation is mapped, with the same access. On failure it is mapped nowhere.
CUresult piece_map_everywhere(const Allocation *allocation, const Piece *piece);
void piece_unmap_everywhere(const Allocation *allocation, const Piece *piece);

// Maps every piece, each of which must be resident. On failure none is mapped.
CUresult mapping_map_pieces(const Mapping *mapping, unsigned long long flags);
CUresult mapping_unmap_pieces(const Mapping *mapping);

// Makes sure that mapping_record_access cannot fail for that many locations.
bool mapping_expect_access(Mapping *mapping, size_t count);
void mapping_record_access(Mapping *mapping, const CUmemAccessDesc *access, size_t count);
CUmemAccess_flags mapping_access(const Mapping *mapping, CUmemLocation location);
