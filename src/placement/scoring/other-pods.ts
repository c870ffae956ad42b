/** What a pod that wants no shared GPU would do to a node. */
export interface Harm {
  /** The node's free GPU, in GPUs. */
  spareGpus: number;
  /** How much of that the pod would strand. */
  stranded: number;
}

/** A node that strands up to this many GPUs more than the best is still preferred to the rest. */
const CLOSE = 0.5;

/**
 * Scores nodes from 7 to 10 for a pod that wants no shared GPU. Equal nodes get equal scores, so that kube-scheduler
 * spreads the pod among them as it would have.
 */
export function scoreOtherPod(harms: readonly Harm[]): number[] {
  const least = harms.reduce(
    (low, { spareGpus, stranded }) => (spareGpus > 0 ? Math.min(low, stranded) : low),
    Infinity,
  );
  return harms.map(({ spareGpus, stranded }) => {
    if (spareGpus === 0) return 10;
    if (stranded === least) return 9;
    return stranded <= least + CLOSE ? 8 : 7;
  });
}
