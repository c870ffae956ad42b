import { readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { PACKAGE_ROOT } from '../../../src/system/native/paths.js';
import { WORKLOAD_IMAGE } from './images.js';

const gpusOnly = (amounts = {}) => Object.fromEntries(Object.entries(amounts).filter(([name]) => name.includes('/')));

/**
 * A pod of examples/adopt that the test node can run. Its first container runs `script`, and the others fail if they
 * were given a share.
 */
export function adoptedExample(file, script) {
  const pod = parse(readFileSync(`${PACKAGE_ROOT}/examples/adopt/${file}.yaml`, 'utf8'));
  const { spec } = pod;
  for (const container of [...(spec.initContainers ?? []), ...spec.containers]) {
    const command = container === spec.containers[0] ? script : 'test -z "$GPUBATON_SOCKET_DIR"';
    const { requests, limits } = container.resources ?? {};
    Object.assign(container, { image: WORKLOAD_IMAGE, command: ['sh', '-c', command], args: undefined });
    container.resources = { requests: gpusOnly(requests), limits: gpusOnly(limits) };
    delete container.securityContext;
  }
  spec.volumes &&= spec.volumes.map(({ name }) => ({ name, emptyDir: {} }));
  spec.restartPolicy = 'Never';
  return pod;
}
