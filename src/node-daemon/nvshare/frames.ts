import { LONGEST_DURATION_MS } from '../../model/duration.js';

/** A type byte, then a pod's name and namespace and a client id, none of which is trusted, then a short text. */
export const FRAME_BYTES = 537;
const TEXT_AT = 517;

/** In the order of their numbers, from 1. */
const TYPES = ['register', 'on', 'off', 'request', 'granted', 'drop', 'released', 'quantum'] as const;
export type FrameType = (typeof TYPES)[number];

export interface Frame {
  /** Undefined for a number that nvshare does not define. */
  type: FrameType | undefined;
  text: string;
}

export function parseFrame(bytes: Buffer): Frame {
  const [text = ''] = bytes.toString('latin1', TEXT_AT, FRAME_BYTES).split('\0');
  return { type: TYPES[bytes.readUInt8(0) - 1], text };
}

export function formatFrame(type: FrameType, text = ''): Buffer {
  const bytes = Buffer.alloc(FRAME_BYTES);
  bytes.writeUInt8(TYPES.indexOf(type) + 1);
  bytes.write(text, TEXT_AT, 'latin1');
  return bytes;
}

/** Milliseconds, from whole seconds. nvshare's users write a huge number for "never", so that is capped, not refused. */
export function parseQuantum(text: string): number | undefined {
  const seconds = /^\+?\d+$/.test(text) ? Number(text) : 0;
  return seconds > 0 ? Math.min(seconds * 1000, LONGEST_DURATION_MS) : undefined;
}
