// What the labels of the GPU Operator, Node Feature Discovery and the clouds say of a node. None of them is required.
import type { Labels } from '../../model/selector.js';

export interface NodeFacts {
  labels: Labels;
  isCordoned: boolean;
}

const DEPLOY = 'nvidia.com/gpu.deploy.';
const UPGRADE_STATE = 'nvidia.com/gpu-driver-upgrade-state';
const MIG_STATE = 'nvidia.com/mig.config.state';

/**
 * In the states before these, the node waits for its turn or for jobs that still need their GPUs. In those after, the
 * new driver is loaded, and the operator's validator may wait for the `nvidia.com/gpu` that time-slicing offers.
 */
const UPGRADING = [
  'pod-deletion-required',
  'drain-required',
  'node-maintenance-required',
  'post-maintenance-required',
  'pod-restart-required',
];

const GPU_LABELS: Record<string, RegExp> = {
  'nvidia.com/gpu.present': /^true$/,
  'feature.node.kubernetes.io/pci-10de.present': /^true$/,
  'feature.node.kubernetes.io/pci-0300_10de.present': /^true$/,
  'feature.node.kubernetes.io/pci-0302_10de.present': /^true$/,
  'cloud.google.com/gke-accelerator': /^nvidia/,
  'k8s.amazonaws.com/accelerator': /^nvidia/,
  'eks.amazonaws.com/instance-gpu-manufacturer': /^nvidia$/,
  'karpenter.k8s.aws/instance-gpu-manufacturer': /^nvidia$/,
  'kubernetes.azure.com/accelerator': /^nvidia$/,
};

function findLabel(labels: Labels, matches: (key: string, value: string) => boolean): string | undefined {
  return Object.entries(labels)
    .find(([key, value]) => matches(key, value))
    ?.join('=');
}

/** The label, as `key=value`, which says that the node has an NVIDIA GPU. */
export function findGpuLabel(labels: Labels): string | undefined {
  return findLabel(labels, (key, value) => Object.hasOwn(GPU_LABELS, key) && !!GPU_LABELS[key]?.test(value));
}

/** A node that takes the operator's default workload has no `workload.config`, so its operands' labels are checked too. */
export function isForVirtualMachines(labels: Labels): boolean {
  if (labels['nvidia.com/gpu.workload.config']?.startsWith('vm-')) return true;
  return ['vfio-manager', 'vgpu-manager'].some((operand) => (labels[DEPLOY + operand] ?? 'false') !== 'false');
}

/** The operator has been told to leave the node alone, so a driver may never come. */
export function isLeftAlone(labels: Labels): boolean {
  return labels[`${DEPLOY}operands`] === 'false' || labels['nvidia.com/gpu.present'] === 'false';
}

/** The driver is loaded, but the container toolkit may not be set up for it yet. */
export const isBeingValidated = (labels: Labels): boolean => labels[UPGRADE_STATE] === 'validation-required';

/** GPU Feature Discovery writes it from a container, so a change shows that containers get the driver. */
export const reportedDriverVersion = (labels: Labels): string => labels['nvidia.com/cuda.driver-version.full'] ?? '';

/** Why the operator needs every process to close the driver, if it does. */
export function whyOperatorNeedsDriver({ labels, isCordoned }: NodeFacts): string | undefined {
  const [upgrade = '', mig = ''] = [labels[UPGRADE_STATE], labels[MIG_STATE]];
  // The driver's pod goes on retrying a failed upgrade, unless an administrator has put the node back to work.
  if (UPGRADING.includes(upgrade) || (upgrade === 'upgrade-failed' && isCordoned)) {
    return `the GPU Operator is upgrading the driver (${UPGRADE_STATE}=${upgrade})`;
  }
  if (mig === 'pending' || mig === 'rebooting') return `the MIG layout is being changed (${MIG_STATE}=${mig})`;
  // A value of the user's own is kept in front, as in "mine_paused-for-driver-upgrade".
  const paused = findLabel(labels, (key, value) => key.startsWith(DEPLOY) && value.includes('paused-for-'));
  return paused && `the GPU Operator has paused the driver's clients (${paused})`;
}
