import koffi from 'koffi';
import { MiB } from '../../model/size.js';

// koffi's default stack for asynchronous calls is too small for a driver, and cannot change after the first load.
const STACK_BYTES = 2 * MiB;
if (koffi.config().async_stack_size !== STACK_BYTES) koffi.config({ async_stack_size: STACK_BYTES });

export { koffi };

const self = koffi.load(null);

/** A function of the C library that returns an int, by its prototype. */
export function libc(prototype: string): (...args: unknown[]) => number {
  return self.func(prototype) as (...args: unknown[]) => number;
}
