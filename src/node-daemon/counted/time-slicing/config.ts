import { z } from 'zod';
import { readSettings } from '../../../files/settings.js';
import { isRecord } from '../../../files/values.js';
import { typedSetting } from '../../../model/setting.js';
import { UserError } from '../../../model/user-error.js';
import type { GpuRoute } from '../../containers/gpu-route.js';
import { MAX_REPLICAS, NVIDIA_RESOURCE, RENAMED_NVIDIA_RESOURCE } from '../options.js';
import type { ReplicaConfig } from '../resource.js';

/** What one of NVIDIA's device plugin config files asks for. */
export interface SlicingConfig extends ReplicaConfig {
  resource: string;
  /** The settings in it that have no effect here. */
  ignored: string[];
}

export const NO_SHARING: SlicingConfig = { resource: NVIDIA_RESOURCE, ignored: [] };

/** Settings that match gpubaton's own behaviour, and so need no warning. */
const MET_ANYWAY = new Map<string, unknown>([
  ['flags.migStrategy', 'none'],
  ['flags.plugin.passDeviceSpecs', false],
  ['flags.plugin.deviceIDStrategy', 'uuid'],
  ['flags.plugin.sharedDevicesAllocationPolicy', 'distributed'],
]);

const STRATEGY_PATH = 'flags.plugin.deviceListStrategy';
const strategySchema = z.enum(['cdi-cri', 'cdi-annotations', 'volume-mounts', 'envvar']);

/** Of several strategies, picks the one that requires least of the node's runtime. */
function routeOf(strategies: readonly z.infer<typeof strategySchema>[]): GpuRoute | undefined {
  if (strategies.includes('cdi-cri') || strategies.includes('cdi-annotations')) return 'cdi';
  if (strategies.includes('volume-mounts')) return 'volume-mounts';
  return strategies.includes('envvar') ? 'env' : undefined;
}

function parseReplicas(text: string): number {
  const count = Number(text);
  if (Number.isInteger(count) && count >= 2 && count <= MAX_REPLICAS) return count;
  throw new UserError(`is not a whole number from 2 to ${MAX_REPLICAS}; write one, or leave timeSlicing out`);
}

/** NVIDIA's plugin reads the keys of the two outer levels in any case. */
function anyCase<Schema extends z.ZodObject>(schema: Schema): z.ZodType<z.output<Schema>> {
  const spell = (key: string): string =>
    Object.keys(schema.shape).find((known) => known.toLowerCase() === key.toLowerCase()) ?? key;
  const respell = (value: unknown): unknown =>
    isRecord(value) ? Object.fromEntries(Object.entries(value).map(([key, part]) => [spell(key), part])) : value;
  return z.preprocess(respell, schema);
}

const isWholeGpu = ({ name }: { name: string }): boolean => name === NVIDIA_RESOURCE || name === 'gpu';

const entrySchema = z.looseObject({
  name: z.string().regex(/^(?:nvidia\.com\/)?[a-z\d][a-z\d.-]*$/, `is not one of NVIDIA's; write ${NVIDIA_RESOURCE}`),
  replicas: typedSetting(parseReplicas),
});

const timeSlicingSchema = z.looseObject({
  renameByDefault: z.boolean().nullish(),
  failRequestsGreaterThanOne: z.boolean().nullish(),
  resources: z
    .array(entrySchema)
    .min(1)
    .refine((entries) => entries.filter(isWholeGpu).length < 2, `has ${NVIDIA_RESOURCE} twice; keep one`),
});

const pluginSchema = z.looseObject({
  deviceListStrategy: z
    .preprocess((value) => (typeof value === 'string' ? [value] : value), z.array(strategySchema).nullish())
    .optional(),
});

const fileSchema = anyCase(
  z.looseObject({
    kind: z.undefined('shows that this is a Kubernetes object; give only the text of one entry of its data').optional(),
    version: z.literal('v1').nullish(),
    flags: z.looseObject({ plugin: pluginSchema.nullish() }).nullish(),
    sharing: anyCase(z.looseObject({ timeSlicing: timeSlicingSchema.nullish() })).nullish(),
  }),
);

/** The paths of the settings in `value`, apart from the keys in `used`. */
function unused(value: object, prefix: string, ...used: string[]): string[] {
  return Object.entries(value).flatMap(([key, part]: [string, unknown]) => {
    const path = prefix + key;
    if (used.includes(key) || part === null || path === STRATEGY_PATH || MET_ANYWAY.get(path) === part) return [];
    return isRecord(part) && /^flags(?:\.plugin)?$/.test(path) ? unused(part, `${path}.`) : [path];
  });
}

function unusedOfEntry(entry: z.infer<typeof entrySchema>, index: number): string[] {
  const path = `sharing.timeSlicing.resources[${index}]`;
  if (!isWholeGpu(entry)) return [`${path} (${entry.name})`];
  return unused(entry, `${path}.`, 'name', 'replicas', ...(entry.devices === 'all' ? ['devices'] : []));
}

/** Unknown settings are accepted, as in NVIDIA's plugin. */
export async function readSlicingConfig(path: string): Promise<SlicingConfig> {
  const file = await readSettings(path, fileSchema);
  const slicing = file.sharing?.timeSlicing;
  const ignored = [
    ...unused(file, '', 'version', 'sharing'),
    ...unused(file.sharing ?? {}, 'sharing.', 'timeSlicing'),
    ...unused(slicing ?? {}, 'sharing.timeSlicing.', ...Object.keys(timeSlicingSchema.shape)),
    ...(slicing?.resources.flatMap(unusedOfEntry) ?? []),
  ];
  const entry = slicing?.resources.find(isWholeGpu);
  const gpuBy = routeOf(file.flags?.plugin?.deviceListStrategy ?? []);
  if (!slicing || !entry) return { ...NO_SHARING, gpuBy, ignored };
  return {
    resource: slicing.renameByDefault ? RENAMED_NVIDIA_RESOURCE : NVIDIA_RESOURCE,
    replicas: entry.replicas,
    onlyOne: slicing.failRequestsGreaterThanOne ?? false,
    gpuBy,
    ignored,
  };
}
