import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { FilterResult, HostPriority } from '#gpubaton/extender/http/wire.js';
import { MiB } from '#gpubaton/model/size.js';
import type { Benchmark, Figure } from '../benchmark.js';
import { callerOf, encode, type Caller } from '../serving/caller.js';
import { withCleanUp, type Keep } from '../serving/clean-up.js';
import { admittedPodOf, nodeName } from '../serving/objects.js';
import { CLI, ECHO, startServer, type Server } from '../serving/servers.js';
import { PODS_PER_NODE, serveStillCluster } from '../serving/still-cluster.js';
import { median } from '../statistics.js';

const [FEW_NODES, MANY_NODES] = [500, 5000];
const WARM_UP_PODS = 50;
const MAX_PODS = 400;
const LONGEST_MS = 30_000;

interface Subject {
  server: Server;
  call: Caller;
  names: string[];
  /** For each pod, both calls together. */
  times: { ours: number; echo: number }[];
}

async function startExtender(nodes: number, keep: Keep, directory: string): Promise<Subject> {
  const kubeconfig = join(directory, `${nodes}.kubeconfig`);
  writeFileSync(kubeconfig, keep(await serveStillCluster(nodes)).kubeconfig);
  const args = [CLI, 'extender', '--listen=127.0.0.1:0', `--kubeconfig=${kubeconfig}`];
  const server = keep(await startServer(args, 'ready'));
  const names = Array.from({ length: nodes }, (_, node) => nodeName(node));
  return { server, call: callerOf(server.port), names, times: [] };
}

async function schedule(name: string, { call, names, times }: Subject, echo: Caller): Promise<void> {
  const Pod = admittedPodOf(name);
  const time = { ours: 0, echo: 0 };
  async function ask(path: string, NodeNames: string[]): Promise<unknown> {
    const body = encode({ Pod, Nodes: null, NodeNames });
    time.echo += (await echo(path, body)).ms;
    const answer = await call(path, body);
    time.ours += answer.ms;
    return JSON.parse(answer.body.toString());
  }
  const { NodeNames, Error: error } = (await ask('/filter', names)) as FilterResult;
  const scores = (await ask('/prioritize', NodeNames ?? [])) as HostPriority[];
  if (!scores.some(({ Score }) => Score > 0)) throw new Error(`${name} found no node: ${error}`);
  times.push(time);
}

const medianOf = ({ times }: Subject, whose: 'ours' | 'echo'): number =>
  median(times.slice(WARM_UP_PODS).map((time) => time[whose]));

function latency(subject: Subject, most?: number): Figure {
  const [ours, echo, nodes] = [medianOf(subject, 'ours'), medianOf(subject, 'echo'), subject.names.length];
  return {
    work: `filter and prioritize, ${nodes} nodes, ${nodes * PODS_PER_NODE} pods`,
    baseline: `${echo.toFixed(2)} ms`,
    measured: `${ours.toFixed(2)} ms, ${(ours / echo).toFixed(1)} times`,
    target: most ? `within ${most} times` : '',
    met: most ? ours <= most * echo : undefined,
  };
}

async function measure(keep: Keep, directory: string): Promise<Figure[]> {
  const echo = callerOf(keep(await startServer([ECHO])).port);
  const few = await startExtender(FEW_NODES, keep, directory);
  const many = await startExtender(MANY_NODES, keep, directory);
  const deadline = performance.now() + LONGEST_MS;
  for (let pod = 0; pod < MAX_PODS && (pod < 2 * WARM_UP_PODS || performance.now() < deadline); pod++) {
    for (const subject of [few, many]) await schedule(`new-${pod}`, subject, echo);
  }

  const growth = medianOf(many, 'ours') / medianOf(few, 'ours');
  const peak = many.server.peakBytes() / MiB;
  return [
    latency(few),
    latency(many, 4),
    {
      work: `cost from ${FEW_NODES} to ${MANY_NODES} nodes`,
      baseline: '',
      measured: `${growth.toFixed(1)} times`,
      target: `at most ${MANY_NODES / FEW_NODES} times`,
      met: growth <= MANY_NODES / FEW_NODES,
    },
    {
      work: `peak resident memory, ${MANY_NODES} nodes`,
      baseline: '',
      measured: `${peak.toFixed(0)} MiB`,
      target: 'under 600 MiB',
      met: peak < 600,
    },
  ];
}

export default { run: () => withCleanUp(measure) } satisfies Benchmark;
