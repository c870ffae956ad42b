import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseAllDocuments } from 'yaml';
import { PACKAGE_ROOT } from '../../../src/system/native/paths.js';
import { waitFor } from '../../support/processes.js';
import { nodesOfGpus } from '../install/driver-files.js';
import { WORKLOAD_IMAGE } from '../install/images.js';
import { PATIENCE } from '../install/pods.js';

const LIST_NODES = 'echo nodes=$(cd /dev; ls -d nvidia* nvidia-caps/* 2>/dev/null)';

/** The examples and claims of one namespace. */
export class Claims {
  constructor(
    readonly gpubaton,
    readonly pods,
  ) {}

  #kubectl = (...args) => this.gpubaton.cluster.kubectl(`--namespace=${this.pods.namespace}`, ...args);

  /** A file's objects, with only the programs replaced. `script` may be a function of `{ pod, container }`. */
  example(file, script, overrides = {}) {
    const text = readFileSync(join(PACKAGE_ROOT, `examples/dra/${file}.yaml`), 'utf8');
    const objects = parseAllDocuments(text).map((document) => document.toJS());
    for (const { metadata, spec } of objects.filter(({ kind }) => kind === 'Pod')) {
      Object.assign(spec, { terminationGracePeriodSeconds: 1, volumes: [{ name: 'signals', emptyDir: {} }] });
      for (const container of spec.containers) {
        const own = typeof script === 'string' ? script : script({ pod: metadata.name, container: container.name });
        const command = ['sh', '-c', `${LIST_NODES}; ${own}`];
        const volumeMounts = [{ name: 'signals', mountPath: '/signals' }];
        Object.assign(container, { image: WORKLOAD_IMAGE, command, volumeMounts }, overrides);
      }
    }
    return objects;
  }

  /** All at once, as a user applies a file. */
  applyObjects(...items) {
    const args = [`--namespace=${this.pods.namespace}`, 'apply', '--filename=-'];
    const input = JSON.stringify({ apiVersion: 'v1', kind: 'List', items });
    return this.gpubaton.cluster.machine.output('kubectl', args, { input });
  }

  apply = (file, script, overrides = {}) => this.applyObjects(...this.example(file, script, overrides));
  logs = (pod, container) => this.#kubectl('logs', pod, `--container=${container}`);

  /** The UUIDs of the GPUs that reached a container, once it has started. */
  async gpusOf(pod, container = 'main') {
    const nodes = await waitFor(
      async () => /^nodes=(.*)$/m.exec(await this.logs(pod, container))?.[1].split(' '),
      PATIENCE,
    );
    const { gpus } = await this.gpubaton.gpus.stats();
    const isParent = (uuid) => gpus.some(({ parent }) => parent === uuid);
    return nodesOfGpus(gpus).flatMap(({ uuid, node }) => (nodes.includes(node) && !isParent(uuid) ? [uuid] : []));
  }

  /** The devices of all allocated claims. */
  async results() {
    const { items } = await this.gpubaton.get(
      `/apis/resource.k8s.io/v1/namespaces/${this.pods.namespace}/resourceclaims`,
    );
    return items.flatMap(({ status }) => status.allocation?.devices.results ?? []);
  }

  /** The records and CDI specs of every namespace's claims. */
  async filesOnNode() {
    const places = ['/run/cdi', '/var/lib/kubelet/plugins/gpu.gpubaton.io'];
    const found = await this.gpubaton.cluster.machine.output('find', [
      ...places,
      '-type',
      'f',
      '!',
      '-name',
      'nvidia.yaml',
    ]);
    return found.split('\n').filter(Boolean);
  }

  /** Resolves when the pods are gone and their capacity is free. */
  async clear() {
    await this.pods.clear();
    await this.#kubectl('delete', 'resourceclaims,resourceclaimtemplates', '--all');
  }
}
