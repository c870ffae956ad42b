import { promisify } from 'node:util';
import { messageOf } from '../../../model/user-error.js';
import { koffi } from '../../../system/native/ffi.js';
import { readIfThere } from './ram.js';

export interface CudaFacts {
  /** The file that the loader chose for libcuda.so.1. */
  file?: string | undefined;
  /** By UUID, in hex digits alone: whether the device can be oversubscribed. */
  canSwap: Record<string, boolean>;
  problem?: string;
}

const CONCURRENT_MANAGED_ACCESS = 89;
const UUID_BYTES = 16;

export const hexOf = (uuid: string): string => uuid.replace(/^(GPU|MIG)-|-/gi, '').toLowerCase();

function mappedDriver(): string | undefined {
  return /\s(\/.*\/libcuda\.so[.\d]*)$/m.exec(readIfThere('/proc/self/maps') ?? '')?.[1];
}

/** NVML cannot tell whether managed memory works, so CUDA itself is asked. No context is made. Never rejects. */
export async function probeCuda(): Promise<CudaFacts> {
  const canSwap: Record<string, boolean> = {};
  try {
    const library = koffi.load('libcuda.so.1');
    async function call(name: string, ...args: (number | ArrayBufferView)[]): Promise<void> {
      const types = args.map((each) => (typeof each === 'number' ? 'int' : 'void *'));
      const code = await (
        promisify(library.func(name, 'int', types).async) as (...values: unknown[]) => Promise<number>
      )(...args);
      if (code !== 0) throw new Error(`${name} gave CUDA error ${code}`);
    }
    async function read(name: string, ...args: number[]): Promise<number> {
      const out = new Int32Array(1);
      await call(name, out, ...args);
      return out[0] ?? 0;
    }

    await call('cuInit', 0);
    const count = await read('cuDeviceGetCount');
    for (let ordinal = 0; ordinal < count; ordinal++) {
      const [device, uuid] = [await read('cuDeviceGet', ordinal), Buffer.alloc(UUID_BYTES)];
      // Only the second version, of CUDA 11.4, tells MIG instances apart.
      await call('cuDeviceGetUuid_v2', uuid, device).catch(() => call('cuDeviceGetUuid', uuid, device));
      canSwap[uuid.toString('hex')] = (await read('cuDeviceGetAttribute', CONCURRENT_MANAGED_ACCESS, device)) !== 0;
    }
    return { file: mappedDriver(), canSwap };
  } catch (error) {
    return { file: mappedDriver(), canSwap, problem: messageOf(error) };
  }
}
