// Finds the LimitRanges and quotas that refuse a pod only because of its swap. Their own refusals do not name it.
import { z } from 'zod';
import { hostRequestsOf, peakRequest, requestingSpecSchema } from '../model/host-resources.js';
import { WRITTEN_ANNOTATIONS as WRITTEN } from '../model/names.js';
import { formatQuantity, parseQuantity, wholeQuantity, type Quantity } from '../model/quantity.js';
import { formatSize } from '../model/size.js';
import { quote } from '../model/user-error.js';
import { annotationsOf, type RawPod } from './mutate.js';
import { allContainers, type PodSpec } from './pod.js';
import { parseRecord, type InjectionRecord } from './record.js';
import { amountsOf, replaceSwap, type RequestAndLimit } from './steps/memory.js';
import { RESERVE_LESS, reservedSwap } from '../model/swap-advice.js';

const metadata = z.object({ name: z.string() });
const amounts = z.record(z.string(), z.string()).default({});

export const limitRangeSchema = z.object({
  metadata,
  spec: z.object({ limits: z.array(z.object({ type: z.string(), max: amounts })).nullish() }),
});
export const quotaSchema = z.object({
  metadata,
  spec: z.object({ scopes: z.array(z.string()).nullish(), scopeSelector: z.object({}).nullish() }).prefault({}),
  status: z.object({ hard: amounts, used: amounts }).prefault({}),
});

export interface NamespaceLimits {
  limitRanges: z.infer<typeof limitRangeSchema>[];
  quotas: z.infer<typeof quotaSchema>[];
}

/** One amount of the pod, without and with its swap. */
type Pair = readonly [own: RequestAndLimit, total: RequestAndLimit];

const QUOTA_KEYS = [
  ['memory', 'request'],
  ['requests.memory', 'request'],
  ['limits.memory', 'limit'],
] as const;

function withoutSwap(spec: PodSpec, record: InjectionRecord): PodSpec {
  const own = structuredClone(spec);
  for (const container of allContainers(own)) {
    replaceSwap(container, record.containers.find(({ name }) => name === container.name)?.swap, {});
  }
  replaceSwap(own, record.swap, {});
  return own;
}

function podMemory(spec: PodSpec): RequestAndLimit {
  const { memory } = hostRequestsOf(requestingSpecSchema.parse({ ...spec, overhead: undefined }));
  const limit = amountsOf(spec, 'memory').limit || peakRequest(spec, (each) => amountsOf(each, 'memory').limit);
  return { request: wholeQuantity(Math.floor(memory)), limit };
}

const crosses = ([own, total]: Pair, kind: keyof RequestAndLimit, most: Quantity): boolean =>
  own[kind] <= most && total[kind] > most;

/** Swap brings a limit nearer to its request, so it never breaks a minimum or a ratio. */
function limitRangeRefusals({ limitRanges }: NamespaceLimits, own: PodSpec, spec: PodSpec): string[] {
  const owns = allContainers(own);
  const subjects = new Map<string, [string, Pair][]>([
    ['Pod', [['the pod', [podMemory(own), podMemory(spec)]]]],
    [
      'Container',
      allContainers(spec).map((each, index) => [
        `container ${quote(each.name)}`,
        [amountsOf(owns[index] ?? each, 'memory'), amountsOf(each, 'memory')],
      ]),
    ],
  ]);
  return limitRanges.flatMap(({ metadata: { name }, spec: { limits } }) =>
    (limits ?? []).flatMap(({ type, max }) => {
      const most = parseQuantity(max.memory ?? '');
      if (most === undefined) return [];
      return (subjects.get(type) ?? [])
        .filter(([, pair]) => crosses(pair, 'limit', most))
        .map(([subject, [without, total]]) => {
          const room = most - (total.limit - without.limit);
          const fix = room > 0n ? `write a memory limit of at most ${formatQuantity(room)}` : 'have the maximum raised';
          return (
            `the LimitRange ${quote(name)} allows ${subject} ${formatQuantity(most)} of memory, but swap raises ` +
            `its limit from ${formatQuantity(without.limit)} to ${formatQuantity(total.limit)}; ${fix}`
          );
        });
    }),
  );
}

/** Controllers such as Argo's retry on the words "exceeded quota". A quota with scopes may not apply, and is left alone. */
function quotaRefusals({ quotas }: NamespaceLimits, pair: Pair): string[] {
  return quotas
    .filter(({ spec }) => !spec.scopes?.length && !spec.scopeSelector)
    .flatMap(({ metadata: { name }, status }) =>
      QUOTA_KEYS.flatMap(([key, kind]) => {
        const [hard, used] = [status.hard, status.used].map((each) => parseQuantity(each[key] ?? ''));
        if (hard === undefined || used === undefined || !crosses(pair, kind, hard - used)) return [];
        return (
          `exceeded quota: ${name} has ${formatQuantity(hard - used)} of ${key} left, but swap raises the pod's from ` +
          `${formatQuantity(pair[0][kind])} to ${formatQuantity(pair[1][kind])}; wait for other pods to end, or have the quota raised`
        );
      }),
    );
}

/** Takes a mutated pod. Empty unless the namespace would refuse an amount that it would take without the swap. */
export function swapRefusals(pod: RawPod, limits: NamespaceLimits): string[] {
  const annotations = annotationsOf(pod);
  const record = parseRecord(annotations[WRITTEN.injected] ?? '');
  if (!record) return [];
  const spec = pod.spec as PodSpec;
  const own = withoutSwap(spec, record);
  const refusals = [
    ...limitRangeRefusals(limits, own, spec),
    ...quotaRefusals(limits, [podMemory(own), podMemory(spec)]),
  ];
  if (refusals.length === 0) return [];
  const swap = formatSize(reservedSwap(annotations));
  return [...refusals, `gpubaton adds ${swap} of host RAM as swap for GPU memory; to add less, ${RESERVE_LESS}`];
}
