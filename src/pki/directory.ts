import { existsSync } from 'node:fs';
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { readError } from '../files/text.js';
import { messageOf, UserError } from '../model/user-error.js';
import { TLS_FILES as FILES, type KeyPair } from './key-pair.js';

const LOOPBACK_HOSTS = ['localhost', '127.0.0.1'];

export function readPem(path: string): Promise<string> {
  return readFile(path, 'utf8').catch((error: unknown) => {
    throw readError(path, error);
  });
}

export async function readKeyPair(directory: string): Promise<KeyPair> {
  return { cert: await readPem(join(directory, FILES.cert)), key: await readPem(join(directory, FILES.key)) };
}

export const readAuthority = (directory: string): Promise<string> => readPem(join(directory, FILES.ca));

/** Issues a certificate if the directory has none, and says whether it did. It never overwrites a file. */
export async function ensureCertificate(directory: string, hosts: readonly string[]): Promise<boolean> {
  const present = Object.values(FILES).filter((file) => existsSync(join(directory, file)));
  const missing = [FILES.key, FILES.cert].filter((file) => !present.includes(file));
  if (missing.length === 0) return false;
  if (present.length > 0) {
    throw new UserError(
      `${directory} has ${present.join(' and ')} but no ${missing.join(' or ')}; ` +
        'add what is missing, or empty the directory to have a new certificate issued',
    );
  }

  const { issueCertificate } = await import('./issue.js');
  const issued = await issueCertificate([...new Set([...LOOPBACK_HOSTS, ...hosts])]);
  try {
    await mkdir(directory, { recursive: true });
    // Of two processes that start together, only the one that creates the key goes on.
    await writeFile(join(directory, FILES.key), issued.key, { flag: 'wx', mode: 0o600 });
    await writeFile(join(directory, FILES.cert), issued.cert, { flag: 'wx' });
    await writeFile(join(directory, FILES.ca), issued.ca, { flag: 'wx' });
  } catch (error) {
    throw new UserError(
      `cannot write a certificate into ${directory} (${messageOf(error)}); ` +
        `choose a writable directory, or provide ${FILES.cert} and ${FILES.key}`,
    );
  }
  return true;
}
