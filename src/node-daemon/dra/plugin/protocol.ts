import { join } from 'node:path';
import type { ServiceDefinition } from '@grpc/grpc-js';
import { loadSync, type MethodDefinition } from '@grpc/proto-loader';
import { PACKAGE_ROOT } from '../../../system/native/paths.js';
import { DRA_DRIVER } from '../names.js';

const files = ['plugin-registration', 'dra-plugin', 'dra-health'].map((name) =>
  join(PACKAGE_ROOT, `proto/${name}.proto`),
);
const definitions = loadSync(files, { defaults: true, enums: String });

export const REGISTRATION_SERVICE = definitions['pluginregistration.Registration'] as ServiceDefinition;
export const DRA_SERVICE = definitions['k8s.io.kubelet.pkg.apis.dra.v1.DRAPlugin'] as ServiceDefinition;

type HealthService = Record<'NodeWatchResources', MethodDefinition<object, object>>;
const { NodeWatchResources } = definitions['v1.DRAResourceHealth'] as HealthService;
const HEALTH_NAMES = ['v1.DRAResourceHealth', 'v1alpha1.DRAResourceHealth'];

export const HEALTH_SERVICES: HealthService[] = HEALTH_NAMES.map((name) => ({
  NodeWatchResources: { ...NodeWatchResources, path: `/${name}/NodeWatchResources` },
}));

export const PLUGIN_INFO = { type: 'DRAPlugin', name: DRA_DRIVER, services: ['v1.DRAPlugin', ...HEALTH_NAMES] };

export interface ClaimRef {
  namespace: string;
  name: string;
  uid: string;
}

export interface KubeletDevice {
  requests: string[];
  pool: string;
  device: string;
  cdiIds: string[];
  shareId?: string;
}

export interface DeviceHealth {
  id: { pool: string; device: string };
  health: 'HEALTHY' | 'UNHEALTHY' | 'UNKNOWN';
  checkedAt: number;
  message: string;
}
