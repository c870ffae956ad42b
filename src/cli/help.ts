import type { Command } from 'commander';

type Example = [what: string, args: string];

/** `$0` stands for the command as it was called. */
const EXAMPLES: Record<string, Example[]> = {
  demo: [
    ['Run the examples, and show them as a web page', '$0 demo --serve'],
    ['Run your own manifests on simulated GPUs', '$0 demo -f pods.yaml'],
  ],
  webhook: [['Serve with a self-issued certificate', '$0 webhook --listen 127.0.0.1:8443 --cert-dir ~/gpubaton-tls']],
  inject: [
    [
      "See what a pod would get under the chart's defaults",
      '$0 inject -f pod.yaml --mounts device-plugin --preload file',
    ],
    ['Change the pod yourself, without the webhook', 'cat pod.yaml | $0 inject -f - | kubectl apply -f -'],
  ],
  extender: [['Serve a cluster that a file describes', '$0 extender --cluster-file cluster.yaml']],
  scores: [
    ['Why is this pod Pending, and what would make it fit?', '$0 scores trainer -n research'],
    ['Would it fit with less?', '$0 scores trainer -n research --memory 6Gi'],
    ['Where would 12Gi go?', '$0 scores --memory 12Gi -o wide'],
    ['Score a manifest without a cluster', '$0 scores -f job.yaml --cluster-file cluster.yaml'],
  ],
  simulate: [['Replay a generated workload under a policy', '$0 simulate --policy policy.yaml --chart curves.svg']],
  rebalance: [
    ['See the plan', '$0 rebalance'],
    ['Apply the plan in one namespace', '$0 rebalance -n serving --apply'],
  ],
  daemon: [["Share this machine's GPUs, without a cluster", '$0 daemon --socket-dir /tmp/gpubaton --quantum 10s']],
  run: [['Train within 8Gi', '$0 run --memory 8Gi -- python train.py']],
  status: [["A node's last 1,000 turns", '$0 status --node gpu-1 -o json']],
  top: [
    ['Watch every GPU', '$0 top'],
    ["Print one namespace's pods on one node", '$0 top --node gpu-1 -n research --once'],
  ],
  ctl: [
    ['Shorten the turns on one node', '$0 ctl --node gpu-1 --quantum 10s'],
    ['One tenant at a time, everywhere', '$0 ctl --all --anti-thrash on'],
    ["Go back to the chart's values", '$0 ctl --all --reset'],
  ],
  web: [
    ['Show the cluster of the current context', '$0 web'],
    ['Try sizes on nodes that you do not have yet', '$0 web --cluster-file cluster.yaml'],
  ],
  doctor: [
    ["Check the kubeconfig's cluster; with none, this machine", '$0 doctor'],
    ['Also run a small pod on a shared GPU, and remove it', '$0 doctor --probe'],
    ["Check this machine's driver, RAM and daemon", '$0 doctor --host'],
    ['Oversubscribe an idle GPU, and print a report for a bug', '$0 doctor --gpu'],
  ],
};

const EXIT_CODES: Record<string, string> = {
  scores: '0 done, 1 error, 2 the pod fits on no node',
  top: '0 done, 1 error, 3 some nodes did not answer',
  ctl: '0 applied, 1 error, 3 not applied on every node yet',
  doctor: '0 nothing failed, 1 could not start, 2 a check failed, 3 a check could not be made',
};

export function addExamples(program: Command, calledAs: string): void {
  for (const command of program.commands) {
    const examples = EXAMPLES[command.name()]?.map(([what, args]) => `  # ${what}\n  ${args.replace('$0', calledAs)}`);
    if (examples) command.addHelpText('after', `\nExamples:\n${examples.join('\n\n')}`);
    const codes = EXIT_CODES[command.name()];
    if (codes) command.addHelpText('after', `\nExit codes: ${codes}.`);
  }
}
