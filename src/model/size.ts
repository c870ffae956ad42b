import { DECIMAL } from './decimal.js';
import { UserError } from './user-error.js';

export const KiB = 2 ** 10;
export const MiB = 2 ** 20;
export const GiB = 2 ** 30;
export const TiB = 2 ** 40;

/** What a GPU that is not yet chosen is taken to hold, unless the operator says otherwise. */
export const DEFAULT_GPU_SIZE = 16 * GiB;

const SIZE = new RegExp(String.raw`^([+-]?)(${DECIMAL})\s*(?:([kmgt])(i?))?(b?)$`, 'i');
const MAX_SIZE = 1024 * TiB;

/**
 * Bytes of memory, as people type them: 8Gi, 8GiB, 8 GB, 1.5gi. Units without an i are decimal, as in Kubernetes.
 * The error's message is a phrase for the caller to put after the setting's name and value.
 */
export function parseSize(text: string): number {
  const match = SIZE.exec(text.trim());
  if (!match) throw new UserError('is not a size; write a number and a unit, such as "8Gi" or "1.5Gi"');
  const [, sign, digits = '', prefix = '', binary, byteSuffix] = match;
  if (sign === '-' || Number(digits) === 0) throw new UserError('must be above zero; write a size such as "8Gi"');
  if (prefix === 'm' && !binary && !byteSuffix) {
    throw new UserError(`means thousandths of a byte in Kubernetes; write "${digits}Mi"`);
  }

  const power = prefix ? 'kmgt'.indexOf(prefix.toLowerCase()) + 1 : 0;
  const bytes = Math.ceil(Number(digits) * (binary ? 1024 : 1000) ** power);
  if (bytes > MAX_SIZE) throw new UserError('is more memory than any machine has; write a size such as "8Gi"');
  if (bytes >= MiB) return bytes;
  if (prefix || byteSuffix) throw new UserError('is less than 1Mi; write a size such as "512Mi" or "8Gi"');
  throw new UserError(`has no unit, so it would mean bytes; write "${digits}${bytes < 256 ? 'Gi' : 'Mi'}"`);
}

/** For people: rounded to two decimals. */
export function formatSize(bytes: number): string {
  const [unit, name] = bytes >= TiB ? [TiB, 'Ti'] : bytes >= GiB ? [GiB, 'Gi'] : [MiB, 'Mi'];
  return bytes === 0 ? '0' : `${Number((bytes / unit).toFixed(2))}${name}`;
}
