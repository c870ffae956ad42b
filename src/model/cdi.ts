import { quote } from './user-error.js';

const KEY_DOMAIN = 'nvidia.cdi.k8s.io';
const KEY_STEM = 'container.';
/** An annotation's key has at most 63 characters after its slash. */
const MAX_NAME_LENGTH = 63 - KEY_STEM.length;

/** The annotation in which NVIDIA's NRI plugin looks for a container's devices. */
export function cdiKey(container: string): string {
  return `${KEY_DOMAIN}/${KEY_STEM}${container}`;
}

export function isCdiKey(key: string): boolean {
  return key.startsWith(`${KEY_DOMAIN}/`);
}

/** The plugin matches whole names, so a name that is too long cannot be shortened here. */
export function cdiNameErrors(containers: readonly string[]): string[] {
  return containers
    .filter((name) => name.length > MAX_NAME_LENGTH)
    .map(
      (name) =>
        `container ${quote(name)} cannot be given its GPU: a CDI annotation has room for a name of ${MAX_NAME_LENGTH} characters; shorten the name`,
    );
}

/** What goes before a UUID in NVIDIA_VISIBLE_DEVICES. Without a CDI kind the UUID stands alone. */
export const devicePrefix = (cdiKind: string | undefined): string => (cdiKind === undefined ? '' : `${cdiKind}=`);

/** The value of NVIDIA_VISIBLE_DEVICES that asks NVIDIA's runtime for these GPUs. */
export function visibleDevices(uuids: readonly string[], cdiKind: string | undefined): string {
  return uuids.map((uuid) => devicePrefix(cdiKind) + uuid).join(',');
}
