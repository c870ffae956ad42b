import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { quote, UserError } from '../../../model/user-error.js';

export const CONFIG_LABEL = 'nvidia.com/device-plugin.config';

/** The file that the label names, else the given default, else one named "default", else the only one, else none. */
export async function chooseFile(directory: string, label?: string, defaultName?: string): Promise<string | undefined> {
  // A mounted ConfigMap keeps its versions in hidden directories.
  const names = (await readdir(directory)).filter((name) => !name.startsWith('.')).sort();
  const name = label || defaultName || (names.length === 1 ? names[0] : names.find((each) => each === 'default'));
  if (name === undefined) return undefined;
  if (names.includes(name)) return join(directory, name);
  const source = label ? `the node's label ${CONFIG_LABEL}` : '--time-slicing-default';
  const fix = names.length > 0 ? `name one of ${names.join(', ')}` : 'add the file';
  throw new UserError(`${source} names ${quote(name)}, which is not in ${directory}; ${fix}`);
}
