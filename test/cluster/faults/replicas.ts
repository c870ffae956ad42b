import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';
import { parse } from 'yaml';
import { listen } from '../../../src/system/net/listen.js';
import { callOverTls, createAuthority, writeCertDir } from '../../pki/fixtures.js';
import { CLI, waitFor } from '../../support/processes.js';
import { flags } from '../harness/control-plane.js';
import { freePort } from '../harness/ports.js';
import { EXTENDER_RIGHTS, projectFile } from '../scheduling/components.js';
import { PATIENCE } from '../scheduling/objects.js';

const LEASE = '/apis/coordination.k8s.io/v1/namespaces/default/leases/extender';
const LEASE_RIGHTS = { apiGroups: ['coordination.k8s.io'], resources: ['leases'], verbs: ['get', 'create', 'update'] };

/** Like a Service, it gives connections to the replicas in turn, dead or not. */
function startService(replicas) {
  let connections = 0;
  const server = createServer((outer) => {
    const { port } = replicas[connections++ % replicas.length];
    pipeline(outer, connect(port, '127.0.0.1'), outer, () => {});
  });
  return listen(server.unref(), { host: '127.0.0.1', port: 0 });
}

/** Two extenders that reach the API server through `proxy`, and the kube-scheduler that calls them. */
export async function startReplicas(cluster, proxy) {
  const kubeconfig = await proxy.start(await cluster.addServiceAccount('extender', [...EXTENDER_RIGHTS, LEASE_RIGHTS]));
  const credentials = createAuthority('ours').issue('extender');
  const certDir = writeCertDir(credentials);
  async function startReplica(name) {
    const port = await freePort();
    const address = `127.0.0.1:${port}`;
    const options = { kubeconfig, listen: address, advertise: address, lease: 'default/extender', 'cert-dir': certDir };
    const ready = async () => (await callOverTls(port, credentials, '/readyz')).status === 200;
    await cluster.machine.start(name, { command: process.execPath, args: [CLI, 'extender', ...flags(options)], ready });
    return { name, port, address };
  }
  const replicas = await Promise.all(['extender-1', 'extender-2'].map(startReplica));
  const port = await startService(replicas);

  const configuration = projectFile('deploy/kube-scheduler/own-scheduler.yaml')
    .replace('EXTENDER_ADDRESS', `127.0.0.1:${port}`)
    .replaceAll('/etc/kubernetes/gpubaton', certDir);
  // A short back-off only saves time: it does not retry a pod that nothing woke.
  await cluster.startScheduler({ ...parse(configuration), podMaxBackoffSeconds: 1 });

  const holder = async () => (await cluster.client.request('GET', LEASE)).spec.holderIdentity;
  return {
    holder,
    roles: () =>
      waitFor(async () => {
        const [address] = (await holder()).split('_');
        const [leader, standby] = replicas[0].address === address ? replicas : replicas.toReversed();
        return leader.address === address && { leader: leader.name, standby: standby.name };
      }, PATIENCE),
    /** The GPUs that the leader knows, with their tenants. */
    async gpus() {
      const { status, text } = await callOverTls(port, credentials, '/scores');
      if (status !== 200) throw new Error(text);
      return JSON.parse(text).nodes.flatMap(({ gpus }) => gpus);
    },
  };
}
