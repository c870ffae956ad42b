import { readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { writeKubeconfig } from '../../support/kubeconfig.js';
import { runCli, waitFor } from '../../support/processes.js';
import { PATIENCE } from './pods.js';

/** An account's own kubeconfig names an address in the cluster's network. From outside, only loopback leads there. */
function onLoopback(cluster, account) {
  const read = (name) => parse(readFileSync(cluster.kubeconfigOf(name), 'utf8'));
  const [server, user] = [read('test').clusters[0].cluster, read(account).users[0].user];
  return writeKubeconfig(cluster.kubeconfigOf(`doctor-${account}`), server, user);
}

/** `gpubaton doctor` from outside the cluster. `faults` has the status of each check that did not pass. */
export async function doctor({ cluster }, account = 'test', ...flags) {
  const kubeconfig = onLoopback(cluster, account);
  const { code, stdout, stderr } = await runCli(['doctor', `--kubeconfig=${kubeconfig}`, '--output=json', ...flags]);
  if (!stdout) throw new Error(stderr);
  const report = JSON.parse(stdout);
  const faults = Object.fromEntries(
    report.findings.flatMap(({ check, status }) => (status === 'ok' ? [] : [[check, status]])),
  );
  return { ...report, code, faults, of: (name) => report.findings.find(({ check }) => check === name) };
}

export const probe = (gpubaton, ...flags) => doctor(gpubaton, undefined, '--probe', ...flags);

/** Resolves to the exit status and the output of `helm test --logs`, and the hooks and probes that it left behind. */
export async function helmTest({ cluster, kubectl }) {
  const { code, stdout, stderr } = await cluster.machine.run('helm', [
    'test',
    'gpubaton',
    '--namespace=gpubaton',
    '--logs',
  ]);
  const kinds = 'pods,serviceaccounts,roles,rolebindings,clusterroles,clusterrolebindings';
  const left = (await kubectl('get', kinds, '--output=name')).match(/^.*gpubaton-(test|probe).*$/gm);
  return { code, output: stdout + stderr, left };
}

/** The first report that meets `condition`. Fails with the last one that did not. */
export const doctorUntil = (gpubaton, condition) =>
  waitFor(
    async () => {
      const report = await doctor(gpubaton);
      if (condition(report)) return report;
      throw new Error(JSON.stringify(report.findings, undefined, 1));
    },
    { ...PATIENCE, timeoutMs: 60_000 },
  );

export const healthy = (gpubaton) => doctorUntil(gpubaton, ({ result }) => result === 'ok');
