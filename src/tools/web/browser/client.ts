import type { Failure, GpuPage, Timeline } from '../api.js';
import { writeView, type View } from './view.js';

const TIMEOUT_MS = 30_000;

/** The answers come from the server that sent this code, so their shape is known. */
async function get<T>(path: string): Promise<T | Failure> {
  try {
    const response = await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (response.headers.get('Content-Type')?.includes('json')) return (await response.json()) as T | Failure;
    return { error: `the server answered with status ${response.status}` };
  } catch {
    return { error: 'the server does not answer; check that gpubaton, and any port-forward, is still running' };
  }
}

export const fetchGpus = (view: View): Promise<GpuPage | Failure> =>
  get(`api/gpus?${writeView({ ...view, open: [] })}`);

export const fetchTimeline = (node: string): Promise<Timeline | Failure> =>
  get(`api/timeline?${new URLSearchParams({ node }).toString()}`);
