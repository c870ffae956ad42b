import koffi from 'koffi';
import { MiB } from '../../model/size.js';

// The default for asynchronous calls is far less than the stack that a driver may count on. It is fixed by the first load.
const STACK_BYTES = 2 * MiB;
if (koffi.config().async_stack_size !== STACK_BYTES) koffi.config({ async_stack_size: STACK_BYTES });

export { koffi };

const self = koffi.load(null);

/** A function of the C library that returns an int, by its prototype. */
export function libc(prototype: string): (...args: unknown[]) => number {
  return self.func(prototype) as (...args: unknown[]) => number;
}
