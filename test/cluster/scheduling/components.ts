// gpubaton's built commands as services beside a control plane, each with just the rights that it needs.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { createSimulatedGpus } from '../../../src/tools/workload/simulated-gpu.js';
import { PACKAGE_ROOT } from '../../../src/system/native/paths.js';
import { CLI, runCli, waitFor } from '../../support/processes.js';
import { freePort } from '../harness/ports.js';

export const projectFile = (path) => readFileSync(join(PACKAGE_ROOT, path), 'utf8');

const allow = (group, resources, verbs) => ({ apiGroups: [group], resources, verbs });

export const EXTENDER_RIGHTS = [
  allow('', ['pods'], ['get', 'list', 'watch', 'patch']),
  allow('', ['pods/binding'], ['create']),
  allow('', ['pods/eviction'], ['create']),
  allow('events.k8s.io', ['events'], ['create']),
  allow('policy', ['poddisruptionbudgets'], ['list']),
  allow('', ['nodes'], ['list', 'watch']),
  allow('gpubaton.io', ['gpunodes'], ['list', 'watch']),
];

const DAEMON_RIGHTS = [
  allow('', ['pods'], ['list', 'watch']),
  allow('', ['nodes'], ['get', 'list', 'watch']),
  allow('events.k8s.io', ['events'], ['create']),
  allow('gpubaton.io', ['gpunodes'], ['get', 'list', 'watch', 'create', 'update']),
];

const startCommand = ({ machine }, name, args, options = {}) =>
  machine.start(name, { command: process.execPath, args: [CLI, name, ...args], ...options });

export async function installGpuNodes(cluster) {
  await cluster.apply(projectFile('deploy/helm/gpubaton/crds/gpunodes.yaml'));
  await waitFor(() => cluster.client.request('GET', '/apis/gpubaton.io/v1alpha1/gpunodes'));
}

/** Also starts the kube-scheduler that calls it. Resolves to the extender's URL. */
export async function startExtender(cluster) {
  const address = `127.0.0.1:${await freePort()}`;
  const kubeconfig = await cluster.addServiceAccount('extender', EXTENDER_RIGHTS);
  const ready = async () => (await fetch(`http://${address}/readyz`)).ok;
  await startCommand(cluster, 'extender', ['--listen', address, '--kubeconfig', kubeconfig], { ready });

  const configuration = projectFile('deploy/kube-scheduler/config.yaml').replace('127.0.0.1:8888', address);
  await cluster.startScheduler(parse(configuration), 'gpubaton-scheduler');
  return `http://${address}`;
}

/** The API server starts to call it a moment after this resolves. */
export async function startWebhook(cluster, ...flags) {
  const address = `127.0.0.1:${await freePort()}`;
  const certDir = cluster.machine.path('webhook');
  const registration = await runCli(['webhook', '--cert-dir', certDir, '--print-registration', `https://${address}`]);
  const env = { KUBECONFIG: '/dev/null' };
  await startCommand(cluster, 'webhook', ['--listen', address, '--cert-dir', certDir, ...flags], { env });
  await cluster.apply(registration.stdout);
}

export async function startDaemon(cluster, nodeName) {
  const gpus = [{ model: 'Tesla T4', memory: 16 * 2 ** 30 }];
  const { env } = await createSimulatedGpus({ directory: cluster.machine.path('gpus'), gpus });
  const kubeconfig = await cluster.addServiceAccount('daemon', DAEMON_RIGHTS);
  const args = ['--node-name', nodeName, '--kubeconfig', kubeconfig, '--socket-dir', cluster.machine.path('sockets')];
  await startCommand(cluster, 'daemon', args, { env });
}
