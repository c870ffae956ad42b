import { cdiKey, cdiNameErrors } from '../../model/cdi.js';
import { BindRefused } from '../verbs.js';

const DEVICE_KIND = 'k8s.device-plugin.nvidia.com/gpu';

/** What NVIDIA's NRI plugin reads. */
export function cdiAnnotations(containers: readonly string[], uuids: readonly string[]): Record<string, string> {
  const [fault] = cdiNameErrors(containers);
  if (fault !== undefined) throw new BindRefused(fault);
  const devices = uuids.map((uuid) => `${DEVICE_KIND}=${uuid}`).join(',');
  return Object.fromEntries(containers.map((name) => [cdiKey(name), devices]));
}
