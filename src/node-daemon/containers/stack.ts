// Finds out from the daemon's own container how this node's runtime hands out GPUs.
import { existsSync } from 'node:fs';
import { CONTROL_NODES, type ContainerStack } from './gpu-route.js';

export const DEVICE_NAMES = ['auto', 'uuid', 'qualified'] as const;
export type DeviceNames = (typeof DEVICE_NAMES)[number];

/** NVIDIA's runtime makes the spec for this kind when a container starts, so it needs no file on the node. */
const RUNTIME_CDI_KIND = 'runtime.nvidia.com/gpu';
const OPTIONAL_NODES = ['/dev/nvidia-uvm-tools', '/dev/nvidia-modeset'];

/**
 * A runtime that injects GPUs by CDI leaves NVIDIA_VISIBLE_DEVICES=void in the container, and the legacy hook does not.
 * Toolkit 1.15 brought both that and the runtime's own kind, so a runtime that leaves `void` takes qualified names.
 */
export function envCdiKindFor(names: DeviceNames, env: NodeJS.ProcessEnv): string | undefined {
  const isQualified = names === 'auto' ? env.NVIDIA_VISIBLE_DEVICES === 'void' : names === 'qualified';
  return isQualified ? RUNTIME_CDI_KIND : undefined;
}

export interface StackSettings {
  cdiKind: string;
  deviceNames: DeviceNames;
  driverDir: string;
}

export function findContainerStack({ cdiKind, deviceNames, driverDir }: StackSettings): ContainerStack {
  const controlNodes = [...CONTROL_NODES, ...OPTIONAL_NODES.filter((path) => existsSync(path))];
  return { cdiKind, envCdiKind: envCdiKindFor(deviceNames, process.env), driverDir, controlNodes };
}
