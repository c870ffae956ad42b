import { z } from 'zod';
import { someOf } from '../../../model/words.js';
import { fail, need, ok, warn, type CheckResult } from '../finding.js';
import type { CommonFacts } from './facts.js';
import { NAMES } from './objects.js';

const APPLY = 'kubectl apply --server-side --force-conflicts -f deploy/helm/gpubaton/crds/ (Helm never upgrades a CRD)';
const levelSchema = z.object({
  properties: z.record(z.string(), z.unknown()).default({}),
  items: z.unknown().optional(),
});

/** The outermost fields of one OpenAPI schema that another lacks. */
function missingFields(wanted: unknown, found: unknown, path = ''): string[] {
  const [ours, theirs] = [wanted, found].map((schema) => levelSchema.safeParse(schema).data);
  if (!ours) return [];
  const fields = Object.entries(ours.properties).flatMap(([key, schema]) => {
    const other = theirs?.properties[key];
    return other === undefined ? [`${path}.${key}`] : missingFields(schema, other, `${path}.${key}`);
  });
  return [...fields, ...missingFields(ours.items, theirs?.items, `${path}[]`)];
}

export function checkCrd({ crd, shippedCrd }: CommonFacts): CheckResult[] {
  const installed = need(crd);
  if (!installed) return [fail(`${NAMES.crd} is missing, so no daemon can publish its GPUs`, APPLY)];
  return need(shippedCrd).spec.versions.map(({ name, schema, additionalPrinterColumns }) => {
    const found = installed.spec.versions.find((version) => version.name === name && version.served);
    if (!found) return fail(`${NAMES.crd} does not serve ${name}`, APPLY);
    const older = `${NAMES.crd} is older than this release`;
    const fields = missingFields(schema?.openAPIV3Schema, found.schema?.openAPIV3Schema);
    if (fields.length > 0) return fail(`${older}: the API server silently drops ${someOf(fields)}`, APPLY);
    const shown = found.additionalPrinterColumns.map((column) => column.name);
    const columns = additionalPrinterColumns.map((column) => column.name).filter((column) => !shown.includes(column));
    if (columns.length > 0) return warn(`${older}: kubectl does not show ${someOf(columns)}`, APPLY);
    return ok(`${NAMES.crd} has every field of this release`);
  });
}
