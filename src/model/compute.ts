import { parseFraction } from './fraction.js';
import { UserError } from './user-error.js';

/** A smaller share would keep a pod waiting for minutes after each second of work. */
export const MIN_COMPUTE = 0.01;

/** A cap on a share of GPU time, typed as "30%" or "0.3". The error's message is a phrase, as for sizes. */
export function parseCompute(text: string): number {
  const millis = /^\s*(\d{2,3})m\s*$/.exec(text)?.[1];
  if (millis) throw new UserError(`is written like a CPU limit; write "${Number(millis) / 10}%"`);
  // HAMi counts cores in percent without a sign, so "1" may mean either end of the range.
  if (text.trim() === '1') throw new UserError('has no percent sign; write "1%", or "100%" for no limit');
  const fraction = parseFraction(text);
  if (fraction >= MIN_COMPUTE) return fraction;
  throw new UserError('is below 1%; write a share of GPU time from "1%" to "100%", which is no limit');
}
