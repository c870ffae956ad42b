import { z } from 'zod';

const affinitySchema = z
  .object({ preferredDuringSchedulingIgnoredDuringExecution: z.array(z.unknown()).nullish() })
  .nullish();

/** The fields of a pod's spec in which it can prefer some nodes without requiring them. */
export const preferencesSchema = z.object({
  affinity: z
    .object({ nodeAffinity: affinitySchema, podAffinity: affinitySchema, podAntiAffinity: affinitySchema })
    .nullish(),
  topologySpreadConstraints: z.array(z.object({ whenUnsatisfiable: z.string().nullish() })).nullish(),
});

export function hasPreferences({ affinity, topologySpreadConstraints }: z.infer<typeof preferencesSchema>): boolean {
  return (
    Object.values(affinity ?? {}).some((kind) => kind?.preferredDuringSchedulingIgnoredDuringExecution?.length) ||
    (topologySpreadConstraints ?? []).some(({ whenUnsatisfiable }) => whenUnsatisfiable === 'ScheduleAnyway')
  );
}

/** The `limit` nodes with the highest scores. The node on which the pod is assumed scores highest, so it is among them. */
export function shortlist(nodes: readonly string[], scores: readonly number[], limit: number): string[] {
  const byScore: string[][] = [];
  nodes.forEach((node, index) => {
    const equals = (byScore[scores[index] ?? 0] ??= []);
    if (equals.length < limit) equals.push(node);
  });
  return byScore.reverse().flat().slice(0, limit);
}
