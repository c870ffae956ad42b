import { z } from 'zod';
import { selects, selectorSchema, type Labels } from '../../model/selector.js';

export const budgetSchema = z
  .object({
    metadata: z.object({ namespace: z.string(), name: z.string() }),
    spec: z.object({ selector: selectorSchema.nullish() }).nullish(),
    status: z.object({ disruptionsAllowed: z.number().nullish() }).nullish(),
  })
  .transform(({ metadata, spec, status }) => ({
    ...metadata,
    selector: spec?.selector,
    allowed: status?.disruptionsAllowed ?? 0,
  }));

export type Budget = z.output<typeof budgetSchema>;

export interface Labelled {
  ref: { namespace: string };
  labels?: Labels;
}

/** Finds a budget that evicting all these pods would violate. Dry runs cannot tell, since each checks one pod. */
export function violatedBudget(budgets: readonly Budget[], pods: readonly Labelled[]): Budget | undefined {
  return budgets.find(({ namespace, selector, allowed }) => {
    if (!selector) return false;
    const covered = pods.filter(({ ref, labels = {} }) => ref.namespace === namespace && selects(selector, labels));
    return covered.length > Math.max(0, allowed);
  });
}
