import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { AdmissionReview } from '#gpubaton/webhook/review.js';
import type { Benchmark, Figure } from '../benchmark.js';
import { callerOf, encode } from '../serving/caller.js';
import { withCleanUp, type Keep } from '../serving/clean-up.js';
import { podOf, uuidOf } from '../serving/objects.js';
import { CLI, ECHO, startServer } from '../serving/servers.js';
import { median } from '../statistics.js';

const WARM_UP_CALLS = 2000;
const CALLS = 3000;
const MOST = 1.5;

/** With what the API server adds to a pod before it calls webhooks. */
function reviewOf(name: string): object {
  const { metadata, spec } = podOf(name);
  const token = { name: 'kube-api-access', projected: { sources: [{ serviceAccountToken: { path: 'token' } }] } };
  const defaults = { restartPolicy: 'Always', dnsPolicy: 'ClusterFirst', schedulerName: 'default-scheduler' };
  const request = {
    uid: uuidOf(name),
    kind: { group: '', version: 'v1', kind: 'Pod' },
    resource: { group: '', version: 'v1', resource: 'pods' },
    name,
    namespace: metadata.namespace,
    operation: 'CREATE',
    userInfo: { username: 'system:serviceaccount:kube-system:replicaset-controller', groups: ['system:authenticated'] },
    object: { apiVersion: 'v1', kind: 'Pod', metadata, spec: { ...spec, ...defaults, volumes: [token] }, status: {} },
  };
  return { apiVersion: 'admission.k8s.io/v1', kind: 'AdmissionReview', request };
}

async function measure(keep: Keep, certDir: string): Promise<Figure[]> {
  const webhook = keep(await startServer([CLI, 'webhook', '--listen=127.0.0.1:0', `--cert-dir=${certDir}`]));
  const ca = readFileSync(join(certDir, 'ca.crt'));
  const [admit, repeat] = [callerOf(webhook.port, ca), callerOf(keep(await startServer([ECHO, certDir])).port, ca)];
  const times: { ours: number; echo: number }[] = [];
  for (let call = -WARM_UP_CALLS; call < CALLS; call++) {
    const body = encode(reviewOf(`pod-${call}`));
    const [echoed, answer] = [await repeat('/mutate', body), await admit('/mutate', body)];
    const { response } = JSON.parse(answer.body.toString()) as AdmissionReview;
    if (!response.patch) throw new Error(`the pod was not mutated: ${JSON.stringify(response)}`);
    if (call >= 0) times.push({ ours: answer.ms, echo: echoed.ms });
  }
  const [ours, echo] = [median(times.map((time) => time.ours)), median(times.map((time) => time.echo))];
  return [
    {
      work: 'one admission',
      baseline: `${echo.toFixed(2)} ms`,
      measured: `${ours.toFixed(2)} ms, ${(ours / echo).toFixed(2)} times`,
      target: `within ${MOST} times`,
      met: ours <= MOST * echo,
    },
  ];
}

export default { run: () => withCleanUp(measure) } satisfies Benchmark;
