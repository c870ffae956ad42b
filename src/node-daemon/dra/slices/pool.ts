import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { parseQuantity } from '../../../model/quantity.js';
import type { OwnerReference } from '../../cluster/node-owner.js';
import { DRA_DRIVER } from '../names.js';
import type { SliceDevice } from './devices.js';

export const API_VERSION = 'resource.k8s.io/v1';
export const SLICES_PATH = `/apis/${API_VERSION}/resourceslices`;

/** The limit for a slice with taints. Keeping to it always means that a failure moves no device to another slice. */
const MAX_DEVICES_PER_SLICE = 64;
const QUANTITY_FIELDS = new Set(['value', 'default', 'min', 'max']);

export const sliceSchema = z.object({
  metadata: z.looseObject({ name: z.string(), ownerReferences: z.unknown().optional() }),
  spec: z.looseObject({
    pool: z.object({ name: z.string(), generation: z.number(), resourceSliceCount: z.number() }),
    devices: z.array(z.unknown()).optional(),
  }),
});

export type Slice = z.infer<typeof sliceSchema>;

export interface Changes {
  create: Slice[];
  update: Slice[];
  /** Names. */
  remove: string[];
}

/** Sorts by position, as the scheduler reads slices in the order of their names. */
function sliceName(nodeName: string, position: number): string {
  const digest = createHash('sha256').update(nodeName).digest('hex').slice(0, 16);
  const node = nodeName.length <= 200 ? nodeName : `${nodeName.slice(0, 180).replace(/[.-]+$/, '')}-${digest}`;
  return `${node}-${DRA_DRIVER}-${String(position).padStart(4, '0')}`;
}

/** A pool without devices is one empty slice, which shows that the driver runs. */
export function buildSlices(node: OwnerReference, devices: readonly SliceDevice[], generation: number): Slice[] {
  const resourceSliceCount = Math.max(1, Math.ceil(devices.length / MAX_DEVICES_PER_SLICE));
  return Array.from({ length: resourceSliceCount }, (_, position) => ({
    apiVersion: API_VERSION,
    kind: 'ResourceSlice',
    metadata: { name: sliceName(node.name, position), ownerReferences: [{ ...node, controller: true }] },
    spec: {
      driver: DRA_DRIVER,
      nodeName: node.name,
      pool: { name: node.name, generation, resourceSliceCount },
      devices: devices.slice(position * MAX_DEVICES_PER_SLICE, (position + 1) * MAX_DEVICES_PER_SLICE),
    },
  }));
}

/** A slice in comparable form. The API server reformats quantities, timestamps taints and omits an empty list. */
function meaningOf({ metadata, spec }: Slice): unknown {
  const text = JSON.stringify([metadata.ownerReferences, { ...spec, devices: spec.devices ?? [] }]);
  return JSON.parse(text, (key, value: unknown) => {
    if (key === 'timeAdded') return undefined;
    return QUANTITY_FIELDS.has(key) && typeof value === 'string' ? (parseQuantity(value)?.toString() ?? value) : value;
  });
}

/**
 * The writes that bring the stored slices up to date. Any change gives all of them a new generation, so that the
 * scheduler never mixes old slices with new.
 */
export function planChanges(node: OwnerReference, devices: readonly SliceDevice[], stored: readonly Slice[]): Changes {
  const byName = new Map(stored.map((slice) => [slice.metadata.name, slice]));
  const generation = Math.max(0, ...stored.map(({ spec }) => spec.pool.generation));
  const current = buildSlices(node, devices, generation);
  const names = new Set(current.map(({ metadata }) => metadata.name));
  const changes: Changes = { create: [], update: [], remove: [...byName.keys()].filter((name) => !names.has(name)) };
  const isStored = (slice: Slice): boolean => {
    const found = byName.get(slice.metadata.name);
    return found !== undefined && isDeepStrictEqual(meaningOf(found), meaningOf(slice));
  };
  if (current.every(isStored)) return changes;

  for (const slice of buildSlices(node, devices, generation + 1)) {
    const old = byName.get(slice.metadata.name);
    if (old) changes.update.push({ ...slice, metadata: { ...old.metadata, ...slice.metadata } });
    else changes.create.push(slice);
  }
  return changes;
}
