import { isUtf8 } from 'node:buffer';
import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { messageOf, UserError } from '../model/user-error.js';

export const STANDARD_INPUT = '-';

const READ_ERRORS: Partial<Record<string, string>> = {
  ENOENT: 'there is no such file; check the path',
  EISDIR: 'it is a directory; name a file',
  EACCES: 'permission is denied; check its owner and mode',
};

export function nameOf(path: string): string {
  return path === STANDARD_INPUT ? 'standard input' : path;
}

export function readError(path: string, error: unknown): UserError {
  const cause = READ_ERRORS[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error);
  return new UserError(`cannot read ${nameOf(path)}: ${cause}`);
}

/** Without a byte-order mark, UTF-16 shows by the zero byte of its first character, which is ASCII in any YAML. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}

function decode(bytes: Buffer, name: string): string {
  const encoding = encodingOf(bytes);
  if (encoding === 'utf-8' && !isUtf8(bytes)) {
    const lines = bytes.toString('latin1').split('\n');
    const line = lines.findIndex((each) => !isUtf8(Buffer.from(each, 'latin1'))) + 1;
    throw new UserError(`${name}:${line}: this line is not UTF-8; save the file as UTF-8`);
  }
  const text = new TextDecoder(encoding).decode(bytes);
  if (text.includes('\0')) throw new UserError(`${name} is neither UTF-8 nor UTF-16 text; save it as UTF-8`);
  return text;
}

/** Well within the longest string that Node.js allows. */
const MAX_UNZIPPED_BYTES = 500 * 2 ** 20;

async function unzipped(bytes: Buffer, name: string): Promise<Buffer> {
  if (bytes[0] !== 0x1f || bytes[1] !== 0x8b) return bytes;
  const { gunzipSync } = await import('node:zlib');
  try {
    return gunzipSync(bytes, { maxOutputLength: MAX_UNZIPPED_BYTES });
  } catch (error) {
    if (error instanceof RangeError) throw new UserError(`${name} unzips to more than 500Mi; use a part of it`);
    throw new UserError(`${name} is a damaged gzip file (${messageOf(error)}); copy or download it again`);
  }
}

/** Unzipped, with Unix line ends. Byte-order marks go from every line, since concatenated files have several. */
export async function textOf(bytes: Buffer, name: string): Promise<string> {
  return decode(await unzipped(bytes, name), name)
    .replace(/\r\n?/g, '\n')
    .replace(/^\uFEFF/gm, '');
}

export async function readText(path: string): Promise<string> {
  const bytes = await (path === STANDARD_INPUT ? buffer(process.stdin) : readFile(path)).catch((error: unknown) => {
    throw readError(path, error);
  });
  return textOf(bytes, nameOf(path));
}
