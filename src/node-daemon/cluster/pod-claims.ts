import { z } from 'zod';

const claimNames = z.array(z.object({ resourceClaimName: z.string().nullish() })).nullish();

/** The parts of a pod that name its ResourceClaims. */
export const claimingSpec = z.object({ resourceClaims: claimNames });
export const claimingStatus = z.object({
  resourceClaimStatuses: claimNames,
  extendedResourceClaimStatus: z.object({ resourceClaimName: z.string() }).nullish(),
});

interface ClaimingPod {
  spec?: z.infer<typeof claimingSpec>;
  status?: z.infer<typeof claimingStatus>;
}

/** The names of the claims that a pod refers to, and of those that were made for it. */
export function claimsOf({ spec, status }: ClaimingPod): string[] {
  const entries = [...(spec?.resourceClaims ?? []), ...(status?.resourceClaimStatuses ?? [])];
  return [...entries, status?.extendedResourceClaimStatus].flatMap((entry) => entry?.resourceClaimName ?? []);
}
