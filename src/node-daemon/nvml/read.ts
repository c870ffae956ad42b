import { NvmlError } from './library.js';

/** The longest of NVML's buffer sizes for the strings read here. */
const TEXT_BYTES = 96;

export type Handle = bigint;

export async function readText(fill: (buffer: Buffer, size: number) => Promise<void>): Promise<string> {
  const buffer = Buffer.alloc(TEXT_BYTES + 1);
  await fill(buffer, TEXT_BYTES);
  return buffer.toString('utf8', 0, buffer.indexOf(0));
}

export async function readCount(fill: (out: Uint32Array) => Promise<void>): Promise<number> {
  const out = new Uint32Array(1);
  await fill(out);
  return out[0] ?? 0;
}

export async function readPair(
  fill: (first: Uint32Array, second: Uint32Array) => Promise<void>,
): Promise<[number, number]> {
  const second = new Uint32Array(1);
  return [await readCount((first) => fill(first, second)), second[0] ?? 0];
}

export async function readHandle(fill: (out: BigUint64Array) => Promise<void>): Promise<Handle> {
  const out = new BigUint64Array(1);
  await fill(out);
  return out[0] ?? 0n;
}

export function ifUnsupported(error: unknown): undefined {
  if (!(error instanceof NvmlError && error.isUnsupported)) throw error;
  return undefined;
}

/** Ignores the failure of an optional query, unless the GPU is lost: the inventory then keeps its earlier details. */
export function unlessLost(error: unknown): undefined {
  if (error instanceof NvmlError && error.isLost) throw error;
  return undefined;
}
