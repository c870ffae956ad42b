/** The share of the GPU's time that a tenant wants. It cannot take more than its limit on compute. */
export const timeWanted = (activity: number, compute = 1): number => Math.min(activity, compute);

/** By how much the time wanted exceeds the GPU's. It is rounded, so that 90% and 10% fit whatever the order of the sum. */
export const contentionAt = (activity: number): number => (activity > 1 ? Math.round((activity - 1) * 1e6) / 1e6 : 0);
