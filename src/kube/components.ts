import { z } from 'zod';
import { messageOf, UserError } from '../model/user-error.js';
import { hasStatus } from './api-error.js';
import type { KubeClient } from './client.js';
import { listAll } from './list.js';
import { podsPath } from './pods.js';

const podSchema = z.object({
  metadata: z.object({ namespace: z.string(), name: z.string(), deletionTimestamp: z.string().nullish() }),
  spec: z.object({
    nodeName: z.string().optional(),
    containers: z.array(
      z.object({
        args: z.array(z.string()).default([]),
        volumeMounts: z.array(z.object({ name: z.string(), mountPath: z.string() })).default([]),
      }),
    ),
    volumes: z.array(z.object({ name: z.string(), configMap: z.object({ name: z.string() }).optional() })).default([]),
  }),
  status: z.object({ phase: z.string().optional() }).optional(),
});

export type ComponentPod = z.infer<typeof podSchema>;

/** The running pods of one of the chart's components. Its failures are UserErrors. */
export async function listComponent(
  client: KubeClient,
  component: string,
  where: { namespace?: string; node?: string } = {},
): Promise<ComponentPod[]> {
  const { namespace, node } = where;
  const pods = await listAll(client, podsPath(namespace), podSchema, {
    labelSelector: `app.kubernetes.io/name=gpubaton,app.kubernetes.io/component=${component}`,
    ...(node === undefined ? {} : { fieldSelector: `spec.nodeName=${node}` }),
  }).catch((error: unknown) => {
    const refused = hasStatus(error, 403);
    const fix = refused
      ? "ask for that right, or name gpubaton's namespace with --gpubaton-namespace"
      : 'check the kubeconfig';
    throw new UserError(`cannot list gpubaton's pods (${messageOf(error)}); ${fix}`);
  });
  const running = pods.filter(({ metadata, status }) => status?.phase === 'Running' && !metadata.deletionTimestamp);
  // Anyone who may create a pod can give it these labels, so pods in several namespaces cannot be trusted.
  const namespaces = [...new Set(running.map(({ metadata }) => metadata.namespace))].sort();
  if (namespaces.length <= 1) return running;
  throw new UserError(
    `gpubaton's ${component} runs in several namespaces (${namespaces.join(', ')}); choose one with --gpubaton-namespace`,
  );
}

/** The value that `--flag=value` or `--flag value` has last. */
export function flagIn(args: readonly string[], flag: string): string | undefined {
  const at = args.findLastIndex((arg) => arg === flag || arg.startsWith(`${flag}=`));
  return args[at] === flag ? args[at + 1] : args[at]?.slice(flag.length + 1);
}

export const argsOf = ({ spec }: ComponentPod): string[] => spec.containers.flatMap(({ args }) => args);

/** The loopback port to forward to. Absent if the pod does not serve its status. */
export function statusPortOf(pod: ComponentPod): number | undefined {
  return Number(flagIn(argsOf(pod), '--status-listen')?.split(':').at(-1)) || undefined;
}
