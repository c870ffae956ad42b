import { createHash } from 'node:crypto';
import { z } from 'zod';
import type { Problem } from './problems.js';
import { readSettings } from './settings.js';
import type { Gpu } from '../model/inventory.js';
import { DEFAULT_POLICY, policySchema, type Policy } from '../model/policy.js';
import { typedSetting, wholeNumberSetting } from '../model/setting.js';
import { parseSize } from '../model/size.js';
import { quote } from '../model/user-error.js';

export interface ClusterNode {
  name: string;
  /** Host RAM. Placement leaves it to kube-scheduler. */
  memoryBytes?: number;
  gpus: Gpu[];
}

const MAX_ALIKE_GPUS = 64;

const gpuEntrySchema = z
  .strictObject({
    model: z.string().min(1),
    memory: typedSetting(parseSize),
    uuid: z
      .string()
      .regex(/^[\w./-]+$/, 'is not a GPU UUID; copy one from `nvidia-smi -L`, or leave it out')
      .optional(),
    count: wholeNumberSetting(MAX_ALIKE_GPUS).default(1),
  })
  .refine(({ uuid, count }) => uuid === undefined || count === 1, {
    path: ['uuid'],
    error: 'can name only one GPU; leave it out, or list each GPU without a count',
  });

function derivedUuid(node: string, index: number): string {
  const hex = createHash('sha256').update(`${node}/${index}`).digest('hex');
  return hex.replace(/^(.{8})(.{4})(.{4})(.{4})(.{12}).*/, 'GPU-$1-$2-$3-$4-$5');
}

const nodeSchema = z.strictObject({
  name: z.string().regex(/^[a-z\d][a-z\d.-]*$/, 'is not a node name; use lower-case letters, digits, "-" and "."'),
  memory: typedSetting(parseSize).optional(),
  gpus: z.array(gpuEntrySchema).default([]),
});

export type NodeEntry = z.infer<typeof nodeSchema>;

const fileShape = z.strictObject({ version: z.literal(1).optional(), nodes: z.array(nodeSchema) });

const clusterFileSchema = fileShape.superRefine(({ nodes }, context) => {
  const [names, uuids] = [new Set<string>(), new Set<string>()];
  function claim(taken: Set<string>, value: string | undefined, path: (string | number)[]): void {
    if (value === undefined) return;
    const message = `${quote(value)} is used twice; give each its own`;
    if (taken.has(value)) context.addIssue({ code: 'custom', path: ['nodes', ...path], message });
    taken.add(value);
  }
  nodes.forEach(({ name, gpus }, node) => {
    claim(names, name, [node, 'name']);
    gpus.forEach(({ uuid }, gpu) => claim(uuids, uuid, [node, 'gpus', gpu, 'uuid']));
  });
});

function toClusterNode({ name, memory, gpus }: NodeEntry): ClusterNode {
  const cards = gpus.flatMap((entry) => Array.from({ length: entry.count }, () => entry));
  return {
    name,
    memoryBytes: memory,
    gpus: cards.map((card, index) => ({
      uuid: card.uuid ?? derivedUuid(name, index),
      index,
      model: card.model,
      memoryBytes: card.memory,
      healthy: true,
      managedMemory: true,
    })),
  };
}

/** `problemsOf` adds the caller's own limits, so that these too are reported by file and line. */
export async function readClusterFile(
  path: string,
  problemsOf: (node: NodeEntry) => Problem[] = () => [],
): Promise<ClusterNode[]> {
  const schema = clusterFileSchema.superRefine(({ nodes }, context) => {
    for (const [index, node] of nodes.entries()) {
      for (const { path: part, message } of problemsOf(node)) {
        context.addIssue({ code: 'custom', path: ['nodes', index, ...part], message });
      }
    }
  });
  return (await readSettings(path, schema)).nodes.map(toClusterNode);
}

export async function readPolicy(path: string | undefined): Promise<Policy> {
  return path === undefined ? DEFAULT_POLICY : readSettings(path, policySchema);
}
