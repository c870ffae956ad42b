import { formatPercent } from '../../model/fraction.js';
import { fullName } from '../../model/names.js';
import { formatTable } from '../terminal/table.js';
import type { MoveResult } from './cluster.js';
import type { Move, Place, Stay } from './plan.js';

export interface RebalanceReport {
  version: 1;
  /** With their outcomes if they were carried out. */
  moves: (Move & Partial<MoveResult>)[];
  stays: Stay[];
}

/** The start of a UUID is enough to tell a node's GPUs apart. */
function cellsOf({ node, gpus, thrashRisk }: Place): string[] {
  return [`${node} ${gpus.map((uuid) => uuid.slice(0, 12)).join(',')}`, formatPercent(thrashRisk)];
}

export function formatRebalance({ moves, stays }: RebalanceReport): string {
  if (moves.length + stays.length === 0) return 'No pod is on a contended GPU.\n';
  return formatTable([
    ['POD', 'FROM', 'RISK', 'TO', 'RISK THERE', 'NOTE'],
    ...moves.map(({ pod, from, to, result = 'planned', detail }) => [
      fullName(pod),
      ...cellsOf(from),
      ...cellsOf(to),
      detail ? `${result}: ${detail}` : result,
    ]),
    ...stays.map(({ pod, from, reason }) => [fullName(pod), ...cellsOf(from), '-', '-', `stays: ${reason}`]),
  ]);
}
