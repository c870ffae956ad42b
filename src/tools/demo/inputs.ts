import { join } from 'node:path';
import { readManifests } from '../../files/manifests.js';
import { readClusterFile, readPolicy } from '../../files/placement-settings.js';
import { ensureNativeBuild } from '../../system/native/build.js';
import { PACKAGE_ROOT } from '../../system/native/paths.js';
import type { DemoOptions } from './demo.js';
import { beyondSimulation } from './limits.js';

export interface DemoFiles {
  filename?: string[];
  clusterFile?: string;
  policy?: string;
}

const EXAMPLES = join(PACKAGE_ROOT, 'examples');

/** Reads the given files, or else the examples, and builds the native code that the demo runs. */
export async function prepareInputs(files: DemoFiles): Promise<Pick<DemoOptions, 'manifests' | 'nodes' | 'policy'>> {
  const { filename = [EXAMPLES], clusterFile = join(EXAMPLES, 'config/cluster.yaml') } = files;
  const manifests = (await Promise.all(filename.map(readManifests))).flat();
  const nodes = await readClusterFile(clusterFile, beyondSimulation);
  const policy = await readPolicy(files.policy);
  await ensureNativeBuild();
  return { manifests, nodes, policy };
}
