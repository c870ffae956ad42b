import { z } from 'zod';
import { UserError } from '../../model/user-error.js';
import { podSchema, type PodRef, type PodView } from '../../placement/pod.js';
import type { Refusals } from '../../placement/scoring/refusal.js';
import { hasPreferences, preferencesSchema } from '../../placement/scoring/shortlist.js';

// The types of k8s.io/kube-scheduler/extender/v1. They have no JSON tags, so keys are Go's field names.

interface WholeNode {
  metadata: { name: string };
}

export interface ExtenderArgs {
  pod: PodView;
  /** Whether the pod has soft placement preferences, which kube-scheduler weighs after filter. */
  hasSoftAffinity: boolean;
  names: string[];
  /** Sent unless the extender is configured as `nodeCacheCapable`. They have to go back whole. */
  nodes?: WholeNode[];
}

export interface FilterResult {
  Nodes: { items: WholeNode[] } | null;
  NodeNames: string[] | null;
  FailedNodes: Record<string, string>;
  FailedAndUnresolvableNodes: Record<string, string>;
  Error: string;
}

export interface HostPriority {
  Host: string;
  Score: number;
}

export interface BindCall {
  pod: PodRef;
  node: string;
}

/** Only the name is looked at: there may be thousands, each of many kilobytes. */
const wholeNodeSchema = z.custom<WholeNode>(
  (node) => typeof (node as Partial<WholeNode> | null)?.metadata?.name === 'string',
  'expected a Node with metadata.name',
);

/** Several times faster than `z.array(z.string())`, which counts with thousands of names in every call. */
const namesSchema = z.custom<string[]>(
  (names) => Array.isArray(names) && names.every((name) => typeof name === 'string'),
  'expected a list of names',
);

const softAffinitySchema = z.object({ Pod: z.object({ spec: preferencesSchema.nullish() }) });

const argsSchema = z
  .object({
    Pod: podSchema,
    Nodes: z.object({ items: z.array(wholeNodeSchema).nullish() }).nullish(),
    NodeNames: namesSchema.nullish(),
  })
  .refine(({ Nodes, NodeNames }) => Nodes ?? NodeNames, { path: ['NodeNames'], error: 'send it, or Nodes' });

const bindSchema = z.object({
  PodName: z.string().min(1),
  PodNamespace: z.string().min(1),
  PodUID: z.string().default(''),
  Node: z.string().min(1),
});

/** Keys match in any case, as they do for Go's decoder. */
function readBody<Schema extends z.ZodObject>(schema: Schema, body: unknown): z.output<Schema> {
  if (typeof body !== 'object' || body === null || Array.isArray(body)) {
    throw new UserError('the body is not a JSON object; send one, with Content-Type: application/json');
  }
  const values = new Map<string, unknown>(Object.entries(body).map(([key, value]) => [key.toLowerCase(), value]));
  const fields = Object.keys(schema.shape).map((field) => [field, values.get(field.toLowerCase())]);
  const result = schema.safeParse(Object.fromEntries(fields));
  if (result.success) return result.data;
  const [cause = ''] = result.error.issues.map(({ path, message }) => `${path.join('.')}: ${message}`);
  throw new UserError(`the body is not what kube-scheduler sends: ${cause}`);
}

export function readExtenderArgs(body: unknown): ExtenderArgs {
  const { Pod: pod, Nodes, NodeNames } = readBody(argsSchema, body);
  const hasSoftAffinity = hasPreferences(readBody(softAffinitySchema, body).Pod.spec ?? {});
  if (NodeNames) return { pod, hasSoftAffinity, names: NodeNames };
  const nodes = Nodes?.items ?? [];
  return { pod, hasSoftAffinity, names: nodes.map(({ metadata }) => metadata.name), nodes };
}

export function readBindCall(body: unknown): BindCall {
  const { PodName: name, PodNamespace: namespace, PodUID: uid, Node: node } = readBody(bindSchema, body);
  return { pod: { namespace, name, uid }, node };
}

/** A node may be neither passed nor refused: kube-scheduler drops it all the same. */
export function filterResult({ nodes }: ExtenderArgs, passed: string[], refusals: Refusals): FilterResult {
  const kept = new Set(nodes && passed);
  function reasons(unresolvable: boolean): Record<string, string> {
    const some = [...refusals].filter(([, refusal]) => refusal.unresolvable === unresolvable);
    return Object.fromEntries(some.map(([node, { reason }]) => [node, reason]));
  }
  return {
    Nodes: nodes ? { items: nodes.filter(({ metadata }) => kept.has(metadata.name)) } : null,
    NodeNames: nodes ? null : passed,
    FailedNodes: reasons(false),
    FailedAndUnresolvableNodes: reasons(true),
    Error: '',
  };
}
