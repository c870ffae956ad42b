// The kubelet reads envFrom and then env, in order. A later definition replaces an earlier one, an optional reference
// to a missing key is skipped, and $(NAME) stays as it is written unless NAME is defined by then.
import { DEFAULT_LIBRARY_DIR, LIBRARY_FILE } from '../../model/names.js';
import { quote } from '../../model/user-error.js';
import { prune, removeWhere } from '../edit.js';
import type { Mutation } from '../mutation.js';
import type { Container, EnvVar } from '../pod.js';
import type { ContainerRecord } from '../record.js';

const LIBRARY = `${DEFAULT_LIBRARY_DIR}/${LIBRARY_FILE}`;
const PRELOAD = 'LD_PRELOAD';
/** Holds the user's value when only the kubelet can know it. */
const USERS_PRELOAD = 'GPUBATON_USER_LD_PRELOAD';

export const IMAGE_PRELOAD_WARNING = `any ${PRELOAD} that its image sets is replaced; repeat it in env, or set it to "" there`;

type OwnEntry = ContainerRecord['preload'];

const reference = (name: string): string => `$(${name})`;
const named = (env: EnvVar[], name: string): EnvVar[] => env.filter((variable) => variable.name === name);
const lists = ({ value }: EnvVar, item: string): boolean => (value ?? '').split(/[: ]/).includes(item);
const isOptional = ({ valueFrom }: EnvVar): boolean => Object.values(valueFrom ?? {}).some((key) => key?.optional);

function unlist(variable: EnvVar, item: string): void {
  if (!lists(variable, item)) return;
  const itemsAndSeparators = `:${variable.value ?? ''}`.split(/(?=[: ])/);
  variable.value = itemsAndSeparators
    .filter((part) => part.slice(1) !== item)
    .join('')
    .slice(1);
}

function loadsLibrary(env: EnvVar[]): boolean {
  const decisive = named(env, PRELOAD).findLast((entry) => lists(entry, LIBRARY) || !lists(entry, reference(PRELOAD)));
  return decisive !== undefined && lists(decisive, LIBRARY);
}

function entryWithLibrary(env: EnvVar[]): EnvVar | undefined {
  return named(env, PRELOAD).find((entry) => lists(entry, LIBRARY));
}

/** Removes the definitions of USERS_PRELOAD that we wrote, and returns the user's renamed ones, which follow them. */
function dropFallbacks(env: EnvVar[], renamed: number): EnvVar[] {
  const definitions = named(env, USERS_PRELOAD);
  const users = definitions.slice(Math.max(0, definitions.length - renamed));
  removeWhere(env, (variable) => variable.name === USERS_PRELOAD && !users.includes(variable));
  return users;
}

/** One optional reference for each envFrom source that could define LD_PRELOAD. */
function envFromReferences({ envFrom }: Container): EnvVar[] {
  return (envFrom ?? []).flatMap(({ prefix, configMapRef, secretRef }) => {
    const source = configMapRef ?? secretRef;
    const key = PRELOAD.slice(prefix?.length ?? 0);
    if (!source || !key || !PRELOAD.startsWith(prefix ?? '')) return [];
    const kind = configMapRef ? 'configMapKeyRef' : 'secretKeyRef';
    return { name: USERS_PRELOAD, valueFrom: { [kind]: { name: source.name, key, optional: true } } };
  });
}

/** What the user's value is if none of their renamed entries yields one. It must be defined, if only as empty. */
function fallbacks(container: Container, earlier: EnvVar[], [first]: EnvVar[]): EnvVar[] {
  if (first && !isOptional(first)) return [];
  if (named(earlier, PRELOAD).length > 0) return [{ name: USERS_PRELOAD, value: reference(PRELOAD) }];
  const references = envFromReferences(container);
  return first || references.length > 0 ? [{ name: USERS_PRELOAD }, ...references] : [];
}

/** Makes our own entry start with the value that LD_PRELOAD would have had without it. */
function prependUsersValue(container: Container, env: EnvVar[], entry: EnvVar, renamed: number): void {
  const users = dropFallbacks(env, renamed);
  const index = env.indexOf(users[0] ?? entry);
  env.splice(index, 0, ...fallbacks(container, env.slice(0, index), users));
  const usersValue = reference(USERS_PRELOAD);
  if (named(env, USERS_PRELOAD).length === 0) unlist(entry, usersValue);
  else if (!lists(entry, usersValue)) entry.value = `${usersValue}:${entry.value ?? ''}`;
}

function removeLibrary(env: EnvVar[], own: OwnEntry): void {
  const entry = entryWithLibrary(env);
  if (entry) unlist(entry, LIBRARY);
  if (!own || (entry?.value !== '' && entry?.value !== reference(USERS_PRELOAD))) return;
  for (const variable of dropFallbacks(env, own.renamed)) variable.name = PRELOAD;
  removeWhere(env, (variable) => variable === entry);
}

/** Our library goes last, since some libraries, such as a sanitizer's, insist on being first. */
function addLibrary(container: Container, env: EnvVar[]): OwnEntry {
  const entries = named(env, PRELOAD);
  const last = entries.at(-1);
  if (last && !last.valueFrom) {
    last.value = last.value ? `${last.value}:${LIBRARY}` : LIBRARY;
    return undefined;
  }

  const lastCertain = entries.findLastIndex((entry) => !isOptional(entry));
  const users = entries.slice(Math.max(0, lastCertain)).filter(({ valueFrom }) => valueFrom);
  for (const variable of users) variable.name = USERS_PRELOAD;
  const entry = { name: PRELOAD, value: LIBRARY };
  env.splice(last ? env.indexOf(last) + 1 : env.length, 0, entry);
  prependUsersValue(container, env, entry, users.length);
  return { renamed: users.length };
}

/** Kubernetes cannot extend an image's variable, and admission cannot see whether there is one. */
function imageWarnings({ name, image }: Container, env: EnvVar[]): string[] {
  if (!image || named(env, PRELOAD).length > 0) return [];
  return [`container ${quote(name)}: ${IMAGE_PRELOAD_WARNING}`];
}

export function preloadLibrary({ settings, targets, warnings }: Mutation): void {
  const byVariable = settings.preload === 'env';
  for (const { container, before, after } of targets) {
    const env = (container.env ??= []);
    const entry = entryWithLibrary(env);
    if (after && byVariable && entry && loadsLibrary(env)) {
      after.preload = before?.preload;
      if (after.preload) prependUsersValue(container, env, entry, after.preload.renamed);
    } else {
      if (before && !before.preloadFile) removeLibrary(env, before.preload);
      if (after && byVariable) {
        warnings.push(...imageWarnings(container, env));
        after.preload = addLibrary(container, env);
      } else if (after) after.preloadFile = true;
    }
    prune(container, 'env');
  }
}
