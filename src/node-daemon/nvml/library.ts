import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { messageOf, UserError } from '../../model/user-error.js';
import { koffi } from '../../system/native/ffi.js';

const LIBRARY = 'libnvidia-ml.so.1';
const NOT_SUPPORTED = 3;
const NOT_FOUND = 6;
const FUNCTION_NOT_FOUND = 13;
const GPU_IS_LOST = 15;
const VERSION_MISMATCH = 18;

/** A device handle is opaque, so it travels as an integer. Results are written into typed arrays. */
const PARAMETERS = {
  nvmlInit_v2: [],
  nvmlShutdown: [],
  nvmlSystemGetDriverVersion: ['void *', 'uint'],
  nvmlSystemGetCudaDriverVersion: ['void *'],
  nvmlDeviceGetCount_v2: ['void *'],
  nvmlDeviceGetHandleByIndex_v2: ['uint', 'void *'],
  nvmlDeviceGetUUID: ['uintptr_t', 'void *', 'uint'],
  nvmlDeviceGetName: ['uintptr_t', 'void *', 'uint'],
  nvmlDeviceGetMemoryInfo: ['uintptr_t', 'void *'],
  nvmlDeviceGetMemoryInfo_v2: ['uintptr_t', 'void *'],
  nvmlDeviceGetMinorNumber: ['uintptr_t', 'void *'],
  nvmlDeviceGetComputeMode: ['uintptr_t', 'void *'],
  nvmlDeviceGetUtilizationRates: ['uintptr_t', 'void *'],
  nvmlDeviceGetVirtualizationMode: ['uintptr_t', 'void *'],
  nvmlDeviceGetBrand: ['uintptr_t', 'void *'],
  nvmlDeviceGetArchitecture: ['uintptr_t', 'void *'],
  nvmlDeviceGetCudaComputeCapability: ['uintptr_t', 'void *', 'void *'],
  nvmlDeviceGetPciInfo_v3: ['uintptr_t', 'void *'],
  nvmlDeviceGetMigMode: ['uintptr_t', 'void *', 'void *'],
  nvmlDeviceGetMaxMigDeviceCount: ['uintptr_t', 'void *'],
  nvmlDeviceGetMigDeviceHandleByIndex: ['uintptr_t', 'uint', 'void *'],
};

export class NvmlError extends Error {
  override name = 'NvmlError';

  constructor(
    readonly code: number,
    message: string,
  ) {
    super(message);
  }

  get isUnsupported(): boolean {
    return this.code === NOT_SUPPORTED || this.code === FUNCTION_NOT_FOUND;
  }

  get isNotFound(): boolean {
    return this.code === NOT_FOUND;
  }

  get isLost(): boolean {
    return this.code === GPU_IS_LOST;
  }
}

/** Calls run off the main thread: on a failing GPU they can block for seconds, and the lock must go on. */
export type Nvml = (name: keyof typeof PARAMETERS, ...args: unknown[]) => Promise<void>;

type Library = ReturnType<typeof koffi.load>;

function bind(
  library: Library,
  name: string,
  result: string,
  parameters: string[],
): ReturnType<Library['func']> | undefined {
  try {
    return library.func(name, result, parameters);
  } catch {
    return undefined;
  }
}

function wrap(library: Library): Nvml {
  const errorString = bind(library, 'nvmlErrorString', 'const char *', ['int']);
  const functions = new Map(
    Object.entries(PARAMETERS).map(([name, types]) => {
      const found = bind(library, name, 'int', types);
      return [name, found && (promisify(found.async) as (...values: unknown[]) => Promise<number>)];
    }),
  );
  return async (name, ...args) => {
    const call = functions.get(name);
    if (!call) throw new NvmlError(FUNCTION_NOT_FOUND, `${name} is missing from this driver`);
    const code = await call(...args);
    if (code !== 0) throw new NvmlError(code, `${name}: ${String(errorString?.(code) ?? `error ${code}`)}`);
  };
}

/** If libgpubaton.so is preloaded, it answers lookups with functions that show a pod's memory and not the GPU's. */
function withoutPodView<T>(lookUp: () => T): T {
  const before = process.env.GPUBATON_NVML;
  process.env.GPUBATON_NVML = '0';
  try {
    return lookUp();
  } finally {
    if (before === undefined) delete process.env.GPUBATON_NVML;
    else process.env.GPUBATON_NVML = before;
  }
}

function load(): Library {
  try {
    return koffi.load(LIBRARY);
  } catch (error) {
    // The loader never looks again in a directory that it once found missing, and a driver may be installed later.
    const directories = (process.env.LD_LIBRARY_PATH ?? '').split(':').filter(Boolean);
    const path = directories.map((directory) => join(directory, LIBRARY)).find((file) => existsSync(file));
    if (path === undefined) throw error;
    return koffi.load(path);
  }
}

export class NoLibraryError extends UserError {}

let loaded: { library: Library; nvml: Nvml } | undefined;

export async function openNvml(): Promise<Nvml> {
  try {
    if (!loaded) {
      const library = load();
      loaded = { library, nvml: withoutPodView(() => wrap(library)) };
    }
  } catch (error) {
    throw new NoLibraryError(
      `found no NVIDIA driver: cannot load ${LIBRARY} (${messageOf(error)}); install the driver, or in a container ` +
        'use the NVIDIA runtime. "gpubaton demo" needs no GPU',
    );
  }
  const { library, nvml } = loaded;
  try {
    await nvml('nvmlInit_v2');
  } catch (error) {
    // The driver has been upgraded since the library was loaded, so the next attempt must load the new file.
    if (error instanceof NvmlError && error.code === VERSION_MISMATCH) {
      loaded = undefined;
      library.unload();
    }
    throw new UserError(`the NVIDIA driver does not start (${messageOf(error)}); check that nvidia-smi works here`);
  }
  return nvml;
}
