import type { Labels } from '../../model/selector.js';
import type { KernelFacts } from './kernel.js';
import { isForVirtualMachines, isLeftAlone } from './labels.js';

export interface MissingGpu {
  /** What NVML said. */
  cause: string;
  /** How the node is known to have a GPU, if it is. */
  evidence: string | undefined;
  labels: Labels;
  module: KernelFacts['module'];
  inContainer: boolean;
}

/** A daemon that sees no GPU is ready if none is expected on its node. Otherwise such nodes would block every rollout. */
export function whyNotReady({ cause, evidence, labels, module, inContainer }: MissingGpu): string | undefined {
  if (evidence === undefined || isForVirtualMachines(labels) || isLeftAlone(labels)) return undefined;
  const problem = `this node has a GPU (${evidence}), but the daemon sees none`;
  if (module === 'absent') return `${problem}: the nvidia kernel module is not loaded; install the driver`;
  const fix = inContainer
    ? '. If nvidia-smi works on the node, give the pod the driver, for example by runtimeClassName'
    : '';
  return `${problem}: ${cause}${fix}`;
}
