import { LIBRARY_ENV, shareEnv } from '../../model/library-env.js';
import { DEFAULT_SOCKET_DIR, REQUEST_ANNOTATIONS } from '../../model/names.js';
import type { GpuRequest } from '../../model/request.js';
import { quote } from '../../model/user-error.js';
import { isSameJson, prune, put, removeWhere } from '../edit.js';
import { DEVICE_PREFIX, gpuVariables, settingsForRuntime, VISIBLE_DEVICES } from '../gpu-variables.js';
import type { Mutation } from '../mutation.js';
import { percentageVariables } from '../percentage-variables.js';
import type { EnvVar } from '../pod.js';

const SCHEDULER_PICKS = 'the scheduler picks the GPUs';

/** The variables that are ours to set, each with the reason why a user's own value is dropped. */
const OWNED = new Map([
  [VISIBLE_DEVICES, SCHEDULER_PICKS],
  [DEVICE_PREFIX, SCHEDULER_PICKS],
  [LIBRARY_ENV.assigned, SCHEDULER_PICKS],
  [LIBRARY_ENV.socketDir, `the socket is mounted at ${DEFAULT_SOCKET_DIR}`],
  [LIBRARY_ENV.memory, `it comes from ${REQUEST_ANNOTATIONS.memory}`],
  [LIBRARY_ENV.workingSet, `it comes from ${REQUEST_ANNOTATIONS.workingSet}`],
  [LIBRARY_ENV.compute, `it comes from ${REQUEST_ANNOTATIONS.compute}`],
  [LIBRARY_ENV.swap, `it comes from ${REQUEST_ANNOTATIONS.swap}`],
]);

function libraryVariables(request: GpuRequest): EnvVar[] {
  const values = { [LIBRARY_ENV.socketDir]: DEFAULT_SOCKET_DIR, ...shareEnv(request) };
  return [...Object.entries(values).map(([name, value]) => ({ name, value })), ...percentageVariables(request)];
}

/** The kubelet expands `$(NAME)` only from earlier entries. */
export function defineBeforeUse(env: EnvVar[], name: string): void {
  const definition = env.findIndex((variable) => variable.name === name);
  const use = env.findIndex((variable) => variable.value?.includes(`$(${name})`));
  if (use >= 0 && use < definition) env.splice(use, 0, ...env.splice(definition, 1));
}

export function setVariables({ spec, request, settings, targets, warnings }: Mutation): void {
  const forRuntime = settingsForRuntime(spec, settings);
  for (const { container, before, after } of targets) {
    const env = (container.env ??= []);
    const variables =
      request && after ? [...libraryVariables(request), ...gpuVariables(container, request, forRuntime)] : [];
    for (const [name, why] of OWNED) {
      const wanted = variables.find((variable) => variable.name === name);
      const isNamed = (variable: EnvVar): boolean => variable.name === name;
      if (!before && env.some((variable) => isNamed(variable) && !isSameJson(variable, wanted))) {
        warnings.push(`container ${quote(container.name)}: its own ${name} is dropped, since ${why}`);
      }
      if (wanted) put(env, wanted, isNamed);
      else removeWhere(env, isNamed);
    }
    // A variable that moves up takes along those that it refers to, which are earlier in the list.
    for (const { name } of variables.toReversed()) defineBeforeUse(env, name);
    prune(container, 'env');
  }
}
