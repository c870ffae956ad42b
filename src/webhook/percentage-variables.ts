import { LIBRARY_ENV } from '../model/library-env.js';
import { WRITTEN_ANNOTATIONS as WRITTEN } from '../model/names.js';
import type { GpuRequest } from '../model/request.js';
import { fromAnnotation } from './gpu-variables.js';
import type { EnvVar } from './pod.js';

/** A percentage becomes bytes only at the Binding, so a container reads those from an annotation when it starts. */
export function percentageVariables({ memoryFraction, workingSetFraction }: GpuRequest): EnvVar[] {
  return [
    ...(memoryFraction ? [fromAnnotation(LIBRARY_ENV.memory, WRITTEN.assignedMemory)] : []),
    ...(workingSetFraction ? [fromAnnotation(LIBRARY_ENV.workingSet, WRITTEN.assignedWorkingSet)] : []),
  ];
}
