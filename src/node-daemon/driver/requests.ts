import type { OwnNode } from '../cluster/own-node.js';
import { whyOperatorNeedsDriver } from './labels.js';
import type { Saved } from './saved-state.js';

const LOCAL = 'asked on this machine; undo that there with "gpubaton ctl --resume-gpus"';

/** The sources of a request to release the GPUs. The daemon takes the GPUs back once no request remains. */
export class ReleaseRequests {
  /** By `gpubaton ctl` on this machine. */
  local: boolean;

  constructor(
    private readonly saved: Saved,
    private readonly cluster?: OwnNode & { nodeName: string },
  ) {
    this.local = saved.requested ?? false;
  }

  /** By `gpubaton ctl` through the cluster. */
  get inSpec(): boolean {
    return this.cluster?.gpuNode.object?.spec?.releaseGpus ?? false;
  }

  get clusterReason(): string | undefined {
    if (!this.cluster) return undefined;
    const { node, gpuNode, nodeName } = this.cluster;
    if (this.inSpec) return `asked through the cluster; undo that with "gpubaton ctl --node ${nodeName} --resume-gpus"`;
    const reason = node.object && whyOperatorNeedsDriver(node.object);
    return reason ?? (node.isKnown && gpuNode.isKnown ? undefined : this.saved.clusterReason);
  }

  get reason(): string | undefined {
    return this.local ? LOCAL : this.clusterReason;
  }
}
