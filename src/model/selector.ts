import { z } from 'zod';

export type Labels = Readonly<Record<string, string>>;

export const requirementSchema = z.object({
  key: z.string(),
  operator: z.string(),
  values: z.array(z.string()).nullish(),
});

export const selectorSchema = z.object({
  matchLabels: z.record(z.string(), z.string()).nullish(),
  matchExpressions: z.array(requirementSchema).nullish(),
});

const requirements = z.array(requirementSchema).default([]);
export const nodeSelectorTermSchema = z.object({ matchExpressions: requirements, matchFields: requirements });

type NodeSelectorTerm = z.infer<typeof nodeSelectorTermSchema>;
export type Requirement = z.infer<typeof requirementSchema>;
export type Selector = z.infer<typeof selectorSchema>;

/** Kubernetes compares only whole decimal numbers. Anything else is NaN, which is neither greater nor less. */
const integerOf = (text = ''): number => (/^[+-]?\d+$/.test(text) ? Number(text) : NaN);

/** The operators of label selectors and of node affinity. An unknown one matches nothing. */
export function meets(labels: Labels, { key, operator, values }: Requirement): boolean {
  const value = Object.hasOwn(labels, key) ? labels[key] : undefined;
  const listed = value !== undefined && (values ?? []).includes(value);
  switch (operator) {
    case 'In':
      return listed;
    case 'NotIn':
      return !listed;
    case 'Exists':
      return value !== undefined;
    case 'DoesNotExist':
      return value === undefined;
    case 'Gt':
      return integerOf(value) > integerOf(values?.[0]);
    case 'Lt':
      return integerOf(value) < integerOf(values?.[0]);
    default:
      return false;
  }
}

export function selects({ matchLabels, matchExpressions }: Selector, labels: Labels): boolean {
  return (
    Object.entries(matchLabels ?? {}).every(([key, value]) => labels[key] === value) &&
    (matchExpressions ?? []).every((requirement) => meets(labels, requirement))
  );
}

/** Required node affinity: one term must match, and an empty term matches nothing. Without terms, every node does. */
export function matchesNodeAffinity(
  terms: readonly NodeSelectorTerm[] | undefined,
  { name, labels }: { name: string; labels: Labels },
): boolean {
  const matches = ({ matchExpressions, matchFields }: NodeSelectorTerm): boolean =>
    matchExpressions.length + matchFields.length > 0 &&
    selects({ matchExpressions }, labels) &&
    matchFields.every((field) => meets({ 'metadata.name': name }, field));
  return terms?.some(matches) ?? true;
}
