import type { Command } from 'commander';
import type { RebalanceReport } from '../tools/rebalance/table.js';
import { parseDuration } from '../model/duration.js';
import { parseFraction } from '../model/fraction.js';
import { fullName } from '../model/names.js';
import { parseFlag, UserError } from '../model/user-error.js';
import { addClusterOptions, policyOf, requireCluster, type ClusterOptions } from './cluster-options.js';
import { nameOption, wholeNumber } from './options.js';
import { isData, outputOption, printReport, type OutputFormat } from './output.js';

interface RebalanceOptions extends ClusterOptions {
  policy?: string;
  namespace?: string;
  minGain: string;
  maxMoves: string;
  timeout: string;
  jobs?: boolean;
  apply?: boolean;
  output?: OutputFormat;
}

const parseCount = wholeNumber(1, Infinity, 'is not a whole number above zero; write one such as 10');

async function rebalance(options: RebalanceOptions): Promise<void> {
  const limits = {
    minGain: parseFlag('--min-gain', options.minGain, parseFraction),
    maxMoves: parseFlag('--max-moves', options.maxMoves, parseCount),
    jobs: options.jobs ?? false,
    namespace: options.namespace,
  };
  const timeoutMs = parseFlag('--timeout', options.timeout, parseDuration);
  const { carryOut, readSnapshot } = await import('../tools/rebalance/cluster.js');
  const { planRebalance } = await import('../tools/rebalance/plan.js');
  const { formatRebalance } = await import('../tools/rebalance/table.js');
  const { createLogger } = await import('../system/log.js');

  const client = await requireCluster(options);
  const policy = await policyOf(client, options);
  const snapshot = await readSnapshot(client, policy, createLogger('rebalance', 'warn'));
  const { moves, stays } = planRebalance(snapshot, policy, limits);
  const outcomes = await carryOut(client, options.apply ? moves : [], timeoutMs, ({ pod }) =>
    process.stderr.write(`gpubaton: moving ${fullName(pod)}\n`),
  );

  const report: RebalanceReport = { version: 1, moves: moves.map((move, at) => ({ ...move, ...outcomes[at] })), stays };
  await printReport(options.output, report, () => formatRebalance(report));
  if (!isData(options.output) && !options.apply && moves.length > 0)
    process.stdout.write('\nNothing was moved. Add --apply to move.\n');
  if (outcomes.some(({ result }) => result !== 'moved')) {
    throw new UserError('a move did not go as planned, so no later one was made; run it again for a new plan');
  }
}

export function addRebalanceCommand(program: Command): void {
  addClusterOptions(program.command('rebalance'))
    .description('plan moves of controller-owned pods off contended GPUs, and with --apply carry them out')
    .option('--apply', 'evict the pods, one at a time')
    .addOption(nameOption('-n, --namespace <name>', 'move only the pods of this namespace'))
    .option('--min-gain <percent>', "by how much a move must lower the pod's thrash risk", '10%')
    .option('--max-moves <count>', 'most moves in the plan', '10')
    .option('--jobs', 'move the pods of Jobs too, which lose their progress')
    .option('--timeout <duration>', 'how long to wait for each replacement', '5m')
    .option('--policy <file>', "placement limits, in place of the extender's")
    .addOption(outputOption(['json', 'yaml']))
    .action(rebalance);
}
