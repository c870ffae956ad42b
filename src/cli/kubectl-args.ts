/** Flags that kubectl also takes before the command's name. Each has a value. */
const LEADING = /^(?:(--kubeconfig|--context|--namespace|-n)|--(?:kubeconfig|context|namespace)=.*|-n.+)$/s;

/** Rewrites kubectl-style arguments for commander: the command's name goes first, and `-o=json` becomes `-o json`. */
export function normalizeArgs(args: readonly string[]): string[] {
  let at = 0;
  for (let flag; (flag = LEADING.exec(args[at] ?? ''));) at += flag[1] ? 2 : 1;
  const [command, ...rest] = args.slice(at);
  if (command === undefined) return [...args];
  const own = [...args.slice(0, at), ...rest];
  // The arguments after `run` belong to another program.
  return [command, ...(command === 'run' ? own : own.flatMap((arg) => /^(-[fno])=(.*)$/s.exec(arg)?.slice(1) ?? arg))];
}
