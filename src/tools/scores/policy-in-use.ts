import { posix } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { parse } from 'yaml';
import { z } from 'zod';
import type { KubeClient } from '../../kube/client.js';
import { argsOf, flagIn, listComponent, statusPortOf, type ComponentPod } from '../../kube/components.js';
import { getFromPod } from '../../kube/port-forward.js';
import { DEFAULT_POLICY, policySchema, type Policy } from '../../model/policy.js';
import { messageOf, UserError } from '../../model/user-error.js';

export const POLICY_PATH = '/v1/policy';

export interface FoundPolicy {
  policy: Policy;
  source: 'extender' | 'configmap' | 'defaults';
  /** Why it may not be the policy in use. */
  doubt?: string;
}

/** Tolerates the settings of a newer extender. */
const answerSchema = z.object(policySchema.shape);
const configMapSchema = z.object({ data: z.record(z.string(), z.string()) });

async function ask(client: KubeClient, pod: ComponentPod): Promise<Policy> {
  const port = statusPortOf(pod);
  if (!port) throw new UserError('it runs without --status-listen');
  const { status, body } = await getFromPod(client, { ...pod.metadata, port }, POLICY_PATH);
  if (status !== 200) throw new UserError(`it answered with status ${status}`);
  return answerSchema.parse(body);
}

async function readMounted(client: KubeClient, pod: ComponentPod): Promise<Policy> {
  const file = flagIn(argsOf(pod), '--policy');
  if (file === undefined) return DEFAULT_POLICY;
  const { containers, volumes } = pod.spec;
  const mount = containers
    .flatMap(({ volumeMounts }) => volumeMounts)
    .find(({ mountPath }) => mountPath === posix.dirname(file));
  const name = volumes.find((volume) => volume.name === mount?.name)?.configMap?.name;
  if (name === undefined) throw new UserError(`${file} is not in a ConfigMap`);
  const { data } = configMapSchema.parse(
    await client.request('GET', `/api/v1/namespaces/${pod.metadata.namespace}/configmaps/${name}`),
  );
  return answerSchema.parse(parse(data[posix.basename(file)] ?? ''));
}

/** Asks the running extenders, since they read their file only when they start. `namespace` is gpubaton's own. */
export async function findPolicy(client: KubeClient, namespace?: string): Promise<FoundPolicy> {
  const pods = (
    await Promise.all(['scheduler', 'extender'].map((name) => listComponent(client, name, { namespace })))
  ).flat();
  const [first] = pods;
  if (!first) {
    const doubt = 'found no running extender, so the default policy is used; give another with --policy';
    return { policy: DEFAULT_POLICY, source: 'defaults', doubt };
  }
  const answers = await Promise.allSettled(pods.map((pod) => ask(client, pod)));
  const [policy, ...others] = answers.flatMap((answer) => (answer.status === 'fulfilled' ? answer.value : []));
  if (policy) {
    const agree = others.every((other) => isDeepStrictEqual(other, policy));
    const doubt = agree ? undefined : "the extender's replicas differ in policy; try again after the rollout";
    return { policy, source: 'extender', doubt };
  }
  const cause = messageOf(answers.find((answer) => answer.status === 'rejected')?.reason);
  try {
    const doubt = `cannot ask the extender for its policy (${cause}), so its ConfigMap is taken to be current`;
    return { policy: await readMounted(client, first), source: 'configmap', doubt };
  } catch (error) {
    throw new UserError(
      `cannot ask the extender for its policy (${cause}) or read its file (${messageOf(error)}); give it with --policy`,
    );
  }
}
