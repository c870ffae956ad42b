#include "mapped/pieces.h"

#include <stdlib.h>

#include "cuda/driver.h"
#include "system/numbers.h"

// The part of a piece that a mapping shows, which may be empty.
typedef struct {
  CUdeviceptr address;
  uint64_t bytes, offset; // the offset is into the piece
} Overlap;

static Overlap overlap_of(const Mapping *mapping, const Piece *piece) {
  uint64_t start = max(mapping->offset, piece->offset);
  uint64_t end = min(mapping->offset + mapping->bytes, piece->offset + piece->bytes);
  return (Overlap){mapping->address + start - mapping->offset, minus(end, start), start - piece->offset};
}

static CUresult unmap(const Mapping *mapping, const Piece *piece) {
  Overlap overlap = overlap_of(mapping, piece);
  return overlap.bytes ? REAL(cuMemUnmap)(overlap.address, overlap.bytes) : CUDA_SUCCESS;
}

static CUresult map(const Mapping *mapping, const Piece *piece, unsigned long long flags) {
  Overlap overlap = overlap_of(mapping, piece);
  if (!overlap.bytes) return CUDA_SUCCESS;
  CUresult result = REAL(cuMemMap)(overlap.address, overlap.bytes, overlap.offset, piece->handle, flags);
  if (result != CUDA_SUCCESS || !mapping->access_count) return result;
  result = REAL(cuMemSetAccess)(overlap.address, overlap.bytes, mapping->access, mapping->access_count);
  if (result != CUDA_SUCCESS) unmap(mapping, piece);
  return result;
}

CUresult piece_create(const Allocation *allocation, Piece *piece) {
  return REAL(cuMemCreate)(&piece->handle, piece->bytes, &allocation->properties, 0);
}

CUresult piece_map_everywhere(const Allocation *allocation, const Piece *piece) {
  for (const Mapping *mapping = allocation->mappings; mapping; mapping = mapping->next) {
    CUresult result = map(mapping, piece, 0);
    if (result == CUDA_SUCCESS) continue;
    for (const Mapping *done = allocation->mappings; done != mapping; done = done->next) unmap(done, piece);
    return result;
  }
  return CUDA_SUCCESS;
}

void piece_unmap_everywhere(const Allocation *allocation, const Piece *piece) {
  for (const Mapping *mapping = allocation->mappings; mapping; mapping = mapping->next) unmap(mapping, piece);
}

CUresult mapping_map_pieces(const Mapping *mapping, unsigned long long flags) {
  const Piece *pieces = mapping->allocation->pieces;
  for (size_t i = 0; i < mapping->allocation->piece_count; i++) {
    CUresult result = map(mapping, &pieces[i], flags);
    if (result == CUDA_SUCCESS) continue;
    while (i--) unmap(mapping, &pieces[i]);
    return result;
  }
  return CUDA_SUCCESS;
}

CUresult mapping_unmap_pieces(const Mapping *mapping) {
  const Piece *pieces = mapping->allocation->pieces;
  CUresult result = CUDA_SUCCESS;
  for (size_t i = 0; i < mapping->allocation->piece_count && result == CUDA_SUCCESS; i++)
    if (pieces[i].resident) result = unmap(mapping, &pieces[i]);
  return result;
}

static size_t index_of(const Mapping *mapping, CUmemLocation location) {
  size_t index = 0;
  for (; index < mapping->access_count; index++) {
    CUmemLocation known = mapping->access[index].location;
    if (known.type == location.type && known.id == location.id) break;
  }
  return index;
}

bool mapping_expect_access(Mapping *mapping, size_t count) {
  CUmemAccessDesc *access = realloc(mapping->access, times(plus(mapping->access_count, count), sizeof *access));
  if (access) mapping->access = access;
  return access != NULL;
}

void mapping_record_access(Mapping *mapping, const CUmemAccessDesc *access, size_t count) {
  for (size_t i = 0; i < count; i++) {
    size_t index = index_of(mapping, access[i].location);
    mapping->access[index] = access[i];
    if (index == mapping->access_count) mapping->access_count++;
  }
  mapping->allocation->has_contents = true;
}

CUmemAccess_flags mapping_access(const Mapping *mapping, CUmemLocation location) {
  size_t index = index_of(mapping, location);
  return index < mapping->access_count ? mapping->access[index].flags : CU_MEM_ACCESS_FLAGS_PROT_NONE;
}
