import { argsOf, flagIn, listComponent } from '../../kube/components.js';
import type { KubeClient } from '../../kube/client.js';
import { hostRequestsOf, requestingSpecSchema, type HostResources } from '../../model/host-resources.js';
import { parseSize } from '../../model/size.js';
import { parseFlag } from '../../model/user-error.js';
import { mutatePod, type RawPod } from '../../webhook/mutate.js';
import { DEFAULT_SETTINGS, type MutationSettings } from '../../webhook/settings.js';

/** Those of the running webhook, as far as they bear on a pod's requests. */
async function swapSettings(client: KubeClient, namespace: string | undefined): Promise<MutationSettings> {
  const [webhook] = await listComponent(client, 'webhook', { namespace });
  const args = webhook ? argsOf(webhook) : [];
  const size = flagIn(args, '--whole-gpu-swap');
  return {
    ...DEFAULT_SETTINGS,
    reserveSwap: !args.includes('--no-swap-reservation'),
    ...(size !== undefined && { wholeGpuSwap: parseFlag("the webhook's --whole-gpu-swap", size, parseSize) }),
  };
}

/** The CPU and RAM that the extender would see a pod request, once the webhook has added its swap. */
export async function admittedRequests(
  client: KubeClient,
  pod: RawPod,
  gpubatonNamespace: string | undefined,
  warn: (text: string) => void,
): Promise<HostResources | undefined> {
  const outcome = mutatePod(pod, await swapSettings(client, gpubatonNamespace));
  const spec = outcome.allowed ? requestingSpecSchema.safeParse(outcome.pod.spec).data : undefined;
  if (!spec) warn('cannot tell the CPU and RAM that the pod requests, so they are not scored; try "gpubaton inject"');
  return spec && hostRequestsOf(spec);
}
