import { z } from 'zod';
import { devicePrefix, visibleDevices } from './cdi.js';
import { MIN_COMPUTE } from './compute.js';
import { tryParseJson } from './json.js';
import { WRITTEN_ANNOTATIONS, type Annotations } from './names.js';
import { DEFAULT_ACTIVITY, readRequest, type Share } from './request.js';

/** The GPUs that a pod was bound to, and what it takes of each. */
export interface Assignment {
  uuids: string[];
  share: Share;
}

// Fields may be added under the same version: readers drop those that they do not know.
const storedShare = z.object({
  version: z.literal(1),
  memory: z.int().positive().optional(),
  workingSet: z.int().positive().optional(),
  swap: z.literal(false).optional().catch(undefined),
  activity: z.number().positive().max(1),
  compute: z.number().min(MIN_COMPUTE).max(1).optional().catch(undefined),
  maxThrashRisk: z.number().min(0).max(1).optional(),
  group: z.string().optional().catch(undefined),
});

function onlyShare({ memory, workingSet, activity, maxThrashRisk, swap, compute, group }: Share): Share {
  return {
    memory,
    workingSet,
    activity,
    maxThrashRisk,
    ...(swap === false && { swap }),
    ...(compute !== undefined && { compute }),
    ...(group !== undefined && { group }),
  };
}

/**
 * The annotations of a Binding. `assigned` has the syntax of NVIDIA_VISIBLE_DEVICES, since containers read it as that.
 * The share is recorded beside it because the request's annotations can be edited while the pod runs.
 */
export function writeAssignment({ uuids, share }: Assignment, cdiKind?: string): Record<string, string> {
  return {
    [WRITTEN_ANNOTATIONS.assigned]: uuids.join(','),
    [WRITTEN_ANNOTATIONS.assignedShare]: JSON.stringify({ version: 1, ...onlyShare(share) }),
    [WRITTEN_ANNOTATIONS.assignedDevices]: visibleDevices(uuids, cdiKind),
    ...(cdiKind !== undefined && { [WRITTEN_ANNOTATIONS.assignedPrefix]: devicePrefix(cdiKind) }),
  };
}

/** The Binding's annotations from which containers read the sizes that were `requested` as percentages. */
export function writeSizes(requested: Share, { memory, workingSet }: Share): Record<string, string> {
  return {
    ...(requested.memoryFraction && memory && { [WRITTEN_ANNOTATIONS.assignedMemory]: String(memory) }),
    ...(requested.workingSetFraction && workingSet && { [WRITTEN_ANNOTATIONS.assignedWorkingSet]: String(workingSet) }),
  };
}

/** A pod whose record is unreadable still uses its GPUs, so its request counts, or failing that each whole GPU. */
function shareOf(annotations: Annotations): Share {
  const stored = tryParseJson(storedShare, annotations[WRITTEN_ANNOTATIONS.assignedShare]);
  if (stored) return stored;
  const reading = readRequest(annotations);
  return reading.kind === 'request' ? reading.request : { activity: DEFAULT_ACTIVITY };
}

export function readAssignment(annotations: Annotations = {}): Assignment | undefined {
  const listed = (annotations[WRITTEN_ANNOTATIONS.assigned] ?? '').split(',').map((uuid) => uuid.trim());
  const uuids = [...new Set(listed.filter(Boolean))];
  if (uuids.length === 0) return undefined;
  return { uuids, share: onlyShare(shareOf(annotations)) };
}
