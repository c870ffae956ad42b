import { MiB } from '../../../model/size.js';
import { quote, UserError } from '../../../model/user-error.js';
import type { Row, Table } from './csv.js';

export const WHOLE_GPU = 1000;
const MAX_GPUS = 64;

export interface TraceNode {
  name: string;
  milliCpu: number;
  /** Bytes of host RAM. */
  memory: number;
  gpus: number;
  model: string;
}

export interface TracePod {
  milliCpu: number;
  memory: number;
  gpus: number;
  /** Thousandths of each of its GPUs. */
  milliGpu: number;
  /** Empty for any. */
  models: string[];
}

/** What pods ask for, and the nodes that they may have: the openb format. */
export interface RequestTrace {
  nodes: TraceNode[];
  pods: TracePod[];
}

function readPod(row: Row): TracePod {
  const gpus = row.whole('num_gpu', MAX_GPUS);
  const milliGpu = gpus === 0 && row.optional('gpu_milli') === '' ? 0 : row.whole('gpu_milli', WHOLE_GPU);
  if ((gpus === 0) !== (milliGpu === 0)) {
    throw row.fault(`num_gpu is ${gpus} but gpu_milli is ${milliGpu}; make both 0, or neither`);
  }
  const models = row
    .optional('gpu_spec')
    .split('|')
    .map((model) => model.trim())
    .filter(Boolean);
  return { milliCpu: row.whole('cpu_milli'), memory: row.whole('memory_mib') * MiB, gpus, milliGpu, models };
}

function readNode(row: Row): TraceNode {
  const [milliCpu, memory] = [row.whole('cpu_milli'), row.whole('memory_mib') * MiB];
  if (milliCpu === 0 || memory === 0) throw row.fault('the node has no CPU or no RAM; give it some, or remove the row');
  return { name: row.text('sn'), milliCpu, memory, gpus: row.whole('gpu', MAX_GPUS), model: row.optional('model') };
}

export function readRequestTrace(nodeTable: Table, podTable: Table): RequestTrace {
  const nodes = new Map<string, TraceNode>();
  nodeTable.forEach((row) => {
    const node = readNode(row);
    if (nodes.has(node.name)) throw row.fault(`the node ${quote(node.name)} is listed twice; remove one`);
    nodes.set(node.name, node);
  });
  const pods: TracePod[] = [];
  podTable.forEach((row) => pods.push(readPod(row)));
  if (![...nodes.values()].some(({ gpus }) => gpus > 0)) {
    throw new UserError(`${nodeTable.file} has no node with a GPU; add one`);
  }
  if (!pods.some(({ gpus }) => gpus > 0)) throw new UserError(`${podTable.file} has no pod that uses a GPU; add one`);
  return { nodes: [...nodes.values()], pods };
}
