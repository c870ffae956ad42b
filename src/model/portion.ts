import { DECIMAL } from './decimal.js';
import { formatPercent } from './fraction.js';
import { formatSize, parseSize } from './size.js';
import { UserError } from './user-error.js';

/** An amount of GPU memory: bytes, or a share of whichever GPU the pod gets, from 0.01 to 1. */
export type Portion = { bytes: number; fraction?: undefined } | { bytes?: undefined; fraction: number };

/** A smaller share of a small GPU would hold nothing. */
const MIN_FRACTION = 0.01;
const NUMBER = new RegExp(String.raw`^(${DECIMAL})\s*(%?)$`);

export const formatPortion = ({ bytes, fraction }: Portion): string =>
  bytes === undefined ? formatPercent(fraction) : formatSize(bytes);

/** Reads "8Gi" or "50%". The error's message is a phrase, as for sizes. */
export function parsePortion(text: string): Portion {
  const [, digits, percent] = NUMBER.exec(text.trim()) ?? [];
  const number = Number(digits);
  if (text.includes('%')) {
    const fraction = Number(`${digits}e-2`);
    if (percent && fraction >= MIN_FRACTION && fraction <= 1) return { fraction };
    throw new UserError('is not between 1% and 100%; write a share of one GPU such as "50%", or a size such as "8Gi"');
  }
  if (number >= MIN_FRACTION && number < 1) {
    const percentage = `${Number((number * 100).toFixed(6))}%`;
    throw new UserError(`has no unit; write "${percentage}" for that share of the GPU, or "${digits}Gi"`);
  }
  return { bytes: parseSize(text) };
}
