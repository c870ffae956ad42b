import type { ListenAddress } from '../system/net/listen.js';
import type { Metrics } from '../system/metrics.js';
import { PodEventRecorder } from './cluster/pod-events.js';
import type { ExtenderService } from './http/app.js';
import type { TlsOptions } from '../pki/mutual-tls/credentials.js';
import { forwardToLeader } from './replicas/forward.js';
import { MutualTls } from '../pki/mutual-tls/mutual-tls.js';
import { Replica, type Leadership } from './replicas/replica.js';
import { startServer, type RunningExtender } from './http/server.js';
import { beginLeaderTerm, type LeaderTermOptions } from './replicas/leader-term.js';

export interface OnlineOptions extends LeaderTermOptions {
  address: ListenAddress;
  tls?: TlsOptions;
  metrics?: Metrics;
  /** Absent if this is the only extender, which needs no leader election. */
  leadership?: Leadership;
}

interface StoppableService extends ExtenderService {
  stop(): Promise<void> | void;
}

function alone(options: OnlineOptions): StoppableService {
  const leaderTerm = beginLeaderTerm(options);
  return { state: () => leaderTerm, isReady: () => leaderTerm.backend.isReady(), stop: () => leaderTerm.end() };
}

function withLeaderElection(
  options: OnlineOptions,
  leadership: Leadership,
  tls: MutualTls | undefined,
): StoppableService {
  const replica = new Replica(options, leadership);
  const forward =
    tls && leadership.kind === 'elect'
      ? forwardToLeader({ leader: () => replica.leader(), agent: () => tls.agent, log: options.log })
      : undefined;
  return { state: () => replica.state(), isReady: () => replica.isReady(), forward, stop: () => replica.stop() };
}

/** Listens at once. The extender is ready when its informers have synced or, with leader election, when it could lead. */
export async function startOnlineExtender(options: OnlineOptions): Promise<RunningExtender> {
  const { address, leadership, log, metrics } = options;
  const tls = options.tls && (await MutualTls.load(options.tls, leadership?.kind === 'elect', log));
  const recorder = new PodEventRecorder(options);
  const recording = { ...options, recorder };
  const service = leadership ? withLeaderElection(recording, leadership, tls) : alone(recording);
  const server = await startServer(service, { address, tls, log, metrics }).catch(async (error: unknown) => {
    await service.stop();
    throw error;
  });
  return {
    ...server,
    stop: async () => {
      await server.stop();
      await service.stop();
      recorder.stop();
    },
  };
}
