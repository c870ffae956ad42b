import type { Labels } from '../../../model/selector.js';
import { NVIDIA_RESOURCE } from '../options.js';
import type { SlicingConfig } from './config.js';

const MAX_VALUE_LENGTH = 63;

/** As NVIDIA's GPU feature discovery writes them. The chart's admission policy lets the daemon write no others. */
export function slicingLabels({ resource, replicas }: SlicingConfig, model: string): Labels {
  const suffix = replicas !== undefined && resource === NVIDIA_RESOURCE ? '-SHARED' : '';
  const words = model
    .replace(/[^\w. -]/g, '')
    .split(' ')
    .filter(Boolean);
  const product = words.join('-').slice(0, MAX_VALUE_LENGTH - suffix.length) + suffix;
  return {
    'nvidia.com/gpu.product': product.replace(/^[_.-]+|[_.-]+$/g, ''),
    'nvidia.com/gpu.replicas': String(replicas ?? 1),
    'nvidia.com/gpu.sharing-strategy': replicas === undefined ? 'none' : 'time-slicing',
  };
}
