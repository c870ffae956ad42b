import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { KiB } from '../../../model/size.js';

export interface Ram {
  total: number;
  available: number;
  /** A cgroup's limit, and not the machine, is what bounds `available`. */
  isLimited: boolean;
}

/** Gives nothing for a file that cannot be read. */
export type ReadFile = (path: string) => string | undefined;

export function readIfThere(path: string): string | undefined {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return undefined;
  }
}

const CGROUP_VERSIONS = [
  {
    line: /^0::(\/.*)$/m,
    root: '/sys/fs/cgroup',
    limit: 'memory.max',
    usage: 'memory.current',
    cache: 'inactive_file',
  },
  {
    line: /^\d+:(?:[^:]*,)?memory(?:,[^:]*)?:(\/.*)$/m,
    root: '/sys/fs/cgroup/memory',
    limit: 'memory.limit_in_bytes',
    usage: 'memory.usage_in_bytes',
    cache: 'total_inactive_file',
  },
];

const numberAfter = (key: string, text = ''): number => Number(new RegExp(`^${key}:?\\s+(\\d+)`, 'm').exec(text)?.[1]);
const withParents = (path: string): string[] => (path === '/' ? [path] : [path, ...withParents(dirname(path))]);

/** Swapped GPU memory is charged to the cgroup, where the limit of any ancestor can end the process. */
function cgroupLimits(read: ReadFile): { limit: number; room: number }[] {
  const cgroups = read('/proc/self/cgroup') ?? '';
  return CGROUP_VERSIONS.flatMap((version) => {
    const own = version.line.exec(cgroups)?.[1];
    return (own === undefined ? [] : withParents(own)).flatMap((path) => {
      const file = (name: string): string | undefined => read(join(version.root, path, name));
      const limit = Number(file(version.limit));
      const used = (Number(file(version.usage)) || 0) - (numberAfter(version.cache, file('memory.stat')) || 0);
      return limit > 0 ? [{ limit, room: Math.max(0, limit - used) }] : [];
    });
  });
}

export function readRam(read: ReadFile = readIfThere): Ram | undefined {
  const meminfo = read('/proc/meminfo');
  const [total, free] = [numberAfter('MemTotal', meminfo) * KiB, numberAfter('MemAvailable', meminfo) * KiB];
  if (Number.isNaN(total + free)) return undefined;
  const limits = cgroupLimits(read);
  const available = Math.min(free, ...limits.map(({ room }) => room));
  return { total: Math.min(total, ...limits.map(({ limit }) => limit)), available, isLimited: available < free };
}
