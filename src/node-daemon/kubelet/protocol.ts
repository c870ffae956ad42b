import { join } from 'node:path';
import type { ServiceDefinition } from '@grpc/grpc-js';
import { loadSync, type MethodDefinition } from '@grpc/proto-loader';
import { PACKAGE_ROOT } from '../../system/native/paths.js';
import { callKubelet } from './unary-call.js';

const VERSION = 'v1beta1';
/** The kubelet calls back before it answers, and gives that 10 seconds. */
const REGISTER_TIMEOUT_MS = 15_000;

type Registration = Record<'Register', MethodDefinition<object, object>>;

const definitions = loadSync(join(PACKAGE_ROOT, 'proto/device-plugin.proto'), { defaults: true });
const { Register } = definitions[`${VERSION}.Registration`] as Registration;

export const DEVICE_PLUGIN_SERVICE = definitions[`${VERSION}.DevicePlugin`] as ServiceDefinition;

export interface RegisterRequest {
  socketName: string;
  resource: string;
  options: { hasPreference: boolean };
}

export async function register(kubeletSocket: string, request: RegisterRequest, signal: AbortSignal): Promise<void> {
  const options = { timeoutMs: REGISTER_TIMEOUT_MS, signal };
  await callKubelet(kubeletSocket, Register, { version: VERSION, ...request }, options);
}
