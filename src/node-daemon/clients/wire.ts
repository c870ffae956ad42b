import { z } from 'zod';
import { quote } from '../../model/user-error.js';
import type { MemoryAnswer } from '../../lock/available-memory.js';
import { EVICTION_REFUSALS, type ClientEvent, type Declared, type Reply, type GpuUsage } from '../../lock/events.js';

export const PROTOCOL_VERSION = 1;
/** Includes the newline. */
export const MAX_LINE_BYTES = 512;
/** Leaves the library time to notice, so that an idle holder is gone within 100 ms. */
export const IDLE_MS = 80;

/** The client has broken the protocol or exceeded a limit, and is cut off. */
export class ClientFault extends Error {
  override name = 'ClientFault';
}

export type Request =
  | ClientEvent
  | { type: 'refused'; gpu: string }
  | { type: 'hello'; declared: Declared; evicts?: boolean }
  | { type: 'query'; gpu: string; claim?: string }
  | { type: 'ping' };

const count = z
  .string()
  .regex(/^\d{1,20}$/)
  .transform(Number);
const serial = count.pipe(z.int());
const declaredSize = count.transform((bytes) => bytes || undefined).optional();
const usageSchema = z.object({
  gpu: z.string().regex(/^[\w./-]{1,96}$/),
  managed: count,
  fixed: count,
  contexts: count,
  mapped: count.optional(),
  evicted: count.optional(),
  imported: count.optional(),
  claim: z
    .string()
    .regex(/^\d{1,20}$/)
    .optional(),
  'claim-memory': declaredSize,
  'claim-working-set': declaredSize,
});

function readUsage(fields: z.infer<typeof usageSchema>): { gpu: string; usage: GpuUsage } {
  const { gpu, managed, fixed, contexts, mapped, evicted = 0, claim: id, 'claim-memory': memory } = fields;
  const usage: GpuUsage = { managed, fixed, contexts };
  if (mapped) Object.assign(usage, { mapped, evicted });
  if (fields.imported) usage.imported = fields.imported;
  if (id !== undefined && memory !== undefined) {
    usage.claim = { id, memory, workingSet: fields['claim-working-set'] ?? memory };
  }
  return { gpu, usage };
}

const SCHEMAS = new Map<string, z.ZodType<Request>>([
  [
    'hello',
    z
      .object({
        version: count.pipe(z.number().min(1)),
        limit: declaredSize,
        'working-set': declaredSize,
        compute: count.transform((percent) => (percent >= 1 && percent < 100 ? percent / 100 : undefined)).optional(),
        evict: z.string().optional(),
      })
      .transform((fields) => ({
        type: 'hello' as const,
        declared: {
          memory: fields.limit,
          workingSet: fields['working-set'],
          ...(fields.compute && { compute: fields.compute }),
        },
        ...(fields.evict === '1' && { evicts: true }),
      })),
  ],
  ['report', usageSchema.transform((fields) => ({ type: 'report' as const, ...readUsage(fields) }))],
  [
    'reserve',
    usageSchema
      .extend({ id: serial, short: z.string().optional(), capturing: z.string().optional() })
      .transform((fields) => ({
        type: 'reserve' as const,
        id: fields.id,
        ...readUsage(fields),
        ...(fields.short === '1' && { short: true }),
        ...(fields.capturing === '1' && { capturing: true }),
      })),
  ],
  [
    'progress',
    z.object({ turn: count, work: count }).transform((fields) => ({ type: 'progress' as const, ...fields })),
  ],
  [
    'query',
    usageSchema.pick({ gpu: true, claim: true }).transform((fields) => ({ type: 'query' as const, ...fields })),
  ],
  [
    'evicted',
    usageSchema
      .pick({ gpu: true })
      // A newer library may have reasons that this version does not know.
      .extend({ id: serial, why: z.enum(EVICTION_REFUSALS).optional().catch('failed') })
      .transform((fields) => ({ type: 'evicted' as const, ...fields })),
  ],
  ['refused', usageSchema.pick({ gpu: true }).transform(({ gpu }) => ({ type: 'refused' as const, gpu }))],
  ['release', z.object({ turn: count }).transform(({ turn }) => ({ type: 'release' as const, turn }))],
]);

/** Returns undefined for a verb that this version does not know. */
export function parseRequest(line: string): Request | undefined {
  const [verb = '', ...fields] = line.split(' ');
  if (verb === 'acquire' || verb === 'resume' || verb === 'ping') return { type: verb };
  const schema = SCHEMAS.get(verb);
  if (!schema) return undefined;
  const request = schema.safeParse(Object.fromEntries(fields.map((field) => field.split(/=(.*)/s, 2)))).data;
  if (!request) throw new ClientFault(`sent the malformed message ${quote(line)}`);
  return request;
}

export function formatReply(reply: Reply): string {
  switch (reply.type) {
    case 'grant':
      return `grant turn=${reply.turn} idle=${IDLE_MS}${reply.prefetch ? ' prefetch=1' : ''}${reply.calls ? ` calls=${reply.calls}` : ''}`;
    case 'yield':
      return `yield turn=${reply.turn}`;
    case 'unblock':
      return `unblock turn=${reply.turn} ms=${reply.ms}`;
    case 'reserved':
      return `reserved id=${reply.id} ok=${Number(reply.ok)} others=${Math.min(reply.others, Number.MAX_SAFE_INTEGER)}${reply.room === false ? ' room=0' : ''}${reply.strandsNeighbour ? ' neighbour=1' : ''}`;
    case 'evict':
      return `evict id=${reply.id} gpu=${reply.gpu} resident=${reply.resident}`;
  }
}

export function formatMemory(gpu: string, { others, available }: MemoryAnswer): string {
  const line = `memory gpu=${gpu} others=${Math.min(others, Number.MAX_SAFE_INTEGER)}`;
  return available === undefined ? line : `${line} available=${available}`;
}
