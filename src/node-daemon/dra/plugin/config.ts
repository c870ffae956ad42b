import { z } from 'zod';
import { validate } from '../../../files/problems.js';
import { parseCompute } from '../../../model/compute.js';
import { parseBoolean } from '../../../model/boolean.js';
import { parseActivity } from '../../../model/request.js';
import { typedSetting } from '../../../model/setting.js';
import { parseSize } from '../../../model/size.js';
import { UserError } from '../../../model/user-error.js';
import { DRA_DRIVER } from '../names.js';
import { mainRequest, type ConfigEntry } from './claim.js';

const configSchema = z.strictObject({
  apiVersion: z.literal(`${DRA_DRIVER}/v1alpha1`),
  kind: z.literal('GpuConfig'),
  workingSet: typedSetting(parseSize).optional(),
  activity: typedSetting(parseActivity).optional(),
  compute: typedSetting(parseCompute).optional(),
  swap: z
    .preprocess((value) => (typeof value === 'boolean' ? String(value) : value), typedSetting(parseBoolean))
    .optional(),
});

export type ConfigOwner = 'class' | 'claim';

export interface ConfigValue {
  value: number;
  owner: ConfigOwner;
}

export type GpuConfig = Partial<Record<'workingSet' | 'activity', ConfigValue>> & { swap?: boolean; compute?: number };

const ownerOf = ({ source }: ConfigEntry): ConfigOwner => (source === 'FromClass' ? 'class' : 'claim');

const appliesTo = ({ requests }: ConfigEntry, request: string): boolean =>
  requests.length === 0 || requests.includes(request) || requests.includes(mainRequest(request));

/** For each setting, the claim wins over the class, and a later entry over an earlier one. Of caps, the smallest wins. */
export function configOf(entries: readonly ConfigEntry[], request: string): GpuConfig {
  const ours = entries.filter((entry) => entry.opaque?.driver === DRA_DRIVER && appliesTo(entry, request));
  const config: GpuConfig = {};
  for (const owner of ['class', 'claim'] as const) {
    for (const entry of ours.filter((each) => ownerOf(each) === owner)) {
      const result = validate(configSchema, entry.opaque?.parameters);
      if ('problems' in result) {
        throw new UserError(`in the ${owner}'s config, ${result.problems.map(({ message }) => message).join('. ')}`);
      }
      for (const key of ['workingSet', 'activity'] as const) {
        const value = result.data[key];
        if (value !== undefined) config[key] = { value, owner };
      }
      if (result.data.compute !== undefined) config.compute = Math.min(config.compute ?? 1, result.data.compute);
      if (result.data.swap !== undefined) config.swap = result.data.swap;
    }
  }
  return config;
}
