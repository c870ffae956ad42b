/* Graphs, which come only from capture. An executable graph is a copy of one. */
#include <stdlib.h>

#include "capture.h"

static void dispose(void *object) {
  free(((CUgraph)object)->works);
  free(object);
}

CUgraph graph_create(enum handle_kind kind) { return handle_create(sizeof(struct CUgraph_st), kind, NULL, dispose); }

CUresult graph_append(CUgraph graph, const struct work *work) {
  struct work *works = reallocarray(graph->works, graph->count + 1, sizeof *works);
  if (!works) return CUDA_ERROR_OUT_OF_MEMORY;
  graph->works = works;
  works[graph->count++] = *work;
  return CUDA_SUCCESS;
}

API(cuGraphInstantiateWithFlags, , 11040, (CUgraphExec * executable, CUgraph graph, unsigned long long flags)) {
  ENTER_CONTEXT();
  REQUIRE(executable && handle_is(graph, HANDLE_GRAPH));
  /* These flags make no difference to a graph without allocations, on a GPU with one priority. */
  unsigned long long harmless =
      CUDA_GRAPH_INSTANTIATE_FLAG_AUTO_FREE_ON_LAUNCH | CUDA_GRAPH_INSTANTIATE_FLAG_USE_NODE_PRIORITY;
  if (flags & ~harmless) return CUDA_ERROR_NOT_SUPPORTED;
  CUgraph copy = graph_create(HANDLE_GRAPH_EXEC);
  CUresult result = copy ? CUDA_SUCCESS : CUDA_ERROR_OUT_OF_MEMORY;
  for (size_t i = 0; !result && i < graph->count; i++) result = graph_append(copy, &graph->works[i]);
  if (result) handle_destroy(copy, HANDLE_GRAPH_EXEC);
  *executable = result ? NULL : (CUgraphExec)copy;
  return result;
}

/* Nodes can be counted, but have no handles. */
API(cuGraphGetNodes, , 10000, (CUgraph graph, CUgraphNode *nodes, size_t *count)) {
  ENTER();
  REQUIRE(count && handle_is(graph, HANDLE_GRAPH));
  if (nodes) return CUDA_ERROR_NOT_SUPPORTED;
  *count = graph->count;
  return CUDA_SUCCESS;
}

/* Graphs cannot allocate here, so each figure is 0. */
API(cuDeviceGetGraphMemAttribute, , 11040, (CUdevice ordinal, CUgraphMem_attribute attribute, void *value)) {
  ENTER_DEVICE(ordinal);
  REQUIRE(value && attribute <= CU_GRAPH_MEM_ATTR_RESERVED_MEM_HIGH);
  *(cuuint64_t *)value = 0;
  return CUDA_SUCCESS;
}

API(cuDeviceSetGraphMemAttribute, , 11040, (CUdevice ordinal, CUgraphMem_attribute attribute, void *value)) {
  ENTER_DEVICE(ordinal);
  REQUIRE(attribute == CU_GRAPH_MEM_ATTR_USED_MEM_HIGH || attribute == CU_GRAPH_MEM_ATTR_RESERVED_MEM_HIGH);
  REQUIRE(value && *(cuuint64_t *)value == 0);
  return CUDA_SUCCESS;
}

static CUresult launch(CUgraph executable, CUstream stream) {
  REQUIRE(handle_is(executable, HANDLE_GRAPH_EXEC));
  TRY(stream_resolve(&stream));
  if (stream->capture) return capture_invalidate(stream->capture, CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED);
  for (size_t i = 0; i < executable->count; i++) TRY(stream_submit(stream, &executable->works[i]));
  return CUDA_SUCCESS;
}

STREAM_API(cuGraphLaunch, , 10000, _ptsz, (CUgraphExec executable, CUstream stream),
           launch((CUgraph)executable, stream))

static CUresult destroy(void *graph, enum handle_kind kind) {
  ENTER();
  REQUIRE(handle_is(graph, kind));
  return handle_destroy(graph, kind);
}

API(cuGraphDestroy, , 10000, (CUgraph graph)) { return destroy(graph, HANDLE_GRAPH); }
API(cuGraphExecDestroy, , 10000, (CUgraphExec executable)) { return destroy(executable, HANDLE_GRAPH_EXEC); }
