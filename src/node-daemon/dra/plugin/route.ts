// Under the GPU Operator no CDI spec names the GPUs, so a claim has to ask NVIDIA's runtime by NVIDIA_VISIBLE_DEVICES.
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { podsPath, UNFINISHED } from '../../../kube/pods.js';
import { claimingSpec, claimingStatus, claimsOf } from '../../cluster/pod-claims.js';
import type { NodeContext } from '../../cluster/pods.js';
import { DEFAULT_CDI_KIND } from '../../containers/gpu-route.js';
import { DRA_DRIVER } from '../names.js';
import type { DraOptions } from '../options.js';
import type { ClaimRef } from './protocol.js';
import type { ClaimRecord } from './record.js';

export type RouteOptions = Pick<DraOptions, 'gpuBy' | 'cdiDir' | 'stack' | 'runtimeClass'>;
export type ClaimRouting = Pick<ClaimRecord, 'gpuBy' | 'podClaims'>;

/** With the read of the claim, this stays within the 45 seconds that the kubelet waits. */
const TIMEOUT_MS = 15_000;
/** A spec is YAML or JSON, and has one key of this name. */
const KIND = /(?:^|[{,])\s*"?kind"?\s*:\s*["']?([\w./-]+)/m;

const podsSchema = z.object({
  items: z.array(
    z.object({
      spec: claimingSpec.extend({ runtimeClassName: z.string().nullish() }),
      status: claimingStatus.optional(),
    }),
  ),
});

async function hasSpecOfKind(cdiDir: string, kind: string): Promise<boolean> {
  const files = (await readdir(cdiDir)).filter((file) => /\.(?:json|yaml)$/.test(file) && !file.startsWith(DRA_DRIVER));
  for (const file of files) {
    // The spec's writer may remove it at any time.
    if (KIND.exec(await readFile(join(cdiDir, file), 'utf8').catch(() => ''))?.[1] === kind) return true;
  }
  return false;
}

/**
 * The variable serves only pods that run under NVIDIA's runtime. Any other pod keeps the CDI name, which a spec that
 * the daemon cannot see may resolve, and which otherwise stops the container where the variable would be ignored.
 */
export async function chooseRoute(
  claim: ClaimRef,
  { gpuBy, cdiDir, stack = {}, runtimeClass }: RouteOptions,
  { client, nodeName }: NodeContext,
  signal: AbortSignal,
): Promise<ClaimRouting> {
  const canUseEnv = gpuBy === 'cdi' && runtimeClass !== undefined && stack.envCdiKind !== undefined;
  if (!canUseEnv || (await hasSpecOfKind(cdiDir, stack.cdiKind ?? DEFAULT_CDI_KIND))) return { gpuBy };

  const fieldSelector = `spec.nodeName=${nodeName},${UNFINISHED.fieldSelector}`;
  const query = new URLSearchParams({ fieldSelector }).toString();
  const { items } = podsSchema.parse(
    await client.request('GET', `${podsPath(claim.namespace)}?${query}`, { signal, timeoutMs: TIMEOUT_MS }),
  );
  const users = items.filter((pod) => claimsOf(pod).includes(claim.name));
  if (users.length === 0 || users.some(({ spec }) => spec.runtimeClassName !== runtimeClass)) return { gpuBy };
  return { gpuBy: 'env', podClaims: [...new Set(users.flatMap(claimsOf))] };
}

/** A container gets the variable of whichever claim comes last, so each claim names the GPUs of its pods' other claims. */
export function claimsBeside(record: ClaimRecord, all: readonly ClaimRecord[]): ClaimRecord[] {
  if (record.gpuBy !== 'env') return [];
  const neighbours = all.filter(({ namespace, gpuBy }) => namespace === record.namespace && gpuBy === 'env');
  const names = neighbours.flatMap(({ podClaims = [] }) => (podClaims.includes(record.name) ? podClaims : []));
  return neighbours.filter(({ uid, name }) => uid !== record.uid && names.includes(name));
}
