import { REQUEST_ANNOTATIONS as KEYS } from '../../model/names.js';
import { HAMI_MODELS, HAMI_RESOURCES, KAI, NO_AMOUNT, NVIDIA_GPU, UNTRANSLATED_RESOURCE } from './foreign.js';

const ANNOTATIONS = 'object.metadata.annotations';
const LIMITS = 'c.resources.limits';
const list = (names: readonly string[]): string => `[${names.map((name) => `'${name}'`).join(', ')}]`;

/** The API server writes every zero as "0", and allows an extended resource only with a limit. */
const asksInResources = (containers: string): string =>
  `(has(${containers}) && ${containers}.exists(c, has(c.resources) && has(${LIMITS}) && ` +
  `${LIMITS}.exists(name, ${LIMITS}[name] != '0' && (name == '${NVIDIA_GPU}' || ` +
  `(name in ${list(Object.values(HAMI_RESOURCES))} && !('${NVIDIA_GPU}' in ${LIMITS})) || ` +
  `name.matches('${UNTRANSLATED_RESOURCE.source}')))))`;

const hasAny = (keys: string[]): string => `${list(keys)}.exists(key, key in ${ANNOTATIONS})`;

/** A pod that opts in may still choose its models in HAMi's way. */
const ASKS_IN_ANNOTATIONS =
  `(has(${ANNOTATIONS}) && (${list([KAI.fraction, KAI.memory])}` +
  `.exists(key, key in ${ANNOTATIONS} && !(${ANNOTATIONS}[key] in ${list(NO_AMOUNT)})) || ` +
  `(${hasAny([KEYS.share, KEYS.memory])} && ${hasAny(Object.values(HAMI_MODELS))})))`;

const OPTS_OUT = `has(${ANNOTATIONS}) && '${KEYS.share}' in ${ANNOTATIONS} && ${ANNOTATIONS}['${KEYS.share}'].trim().lowerAscii() == 'false'`;

/** CEL for the pods that ask another system for a GPU. No other pod waits for adoption. */
export const ASKS_ANOTHER_SYSTEM =
  `!(${OPTS_OUT}) && (${ASKS_IN_ANNOTATIONS} || ` +
  `${asksInResources('object.spec.containers')} || ${asksInResources('object.spec.initContainers')})`;
