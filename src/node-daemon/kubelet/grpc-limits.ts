import { ServerInterceptingCall, status, type ServerInterceptor, type ServerOptions } from '@grpc/grpc-js';
import { MiB } from '../../model/size.js';
import { RateLimiter } from '../../system/rate-limiter.js';

/** For one socket. All are far above what a kubelet does, since it fails a pod whose call is refused. */
export const GRPC_LIMITS = {
  messageBytes: 4 * MiB,
  callsAtOnce: 1024,
  /** A kubelet makes two calls for a container, or one for a pod's claims, and runs a few hundred pods at most. */
  callsPerSecond: 2000,
  /** For a call's request to arrive. */
  requestMs: 30_000,
  /** From then until its answer. A watch has no such limit: it lasts as long as the kubelet does. */
  answerMs: 120_000,
  /** Between pings, and for the answer to one. An idle connection stays, or the kubelet would take the plugin for gone. */
  pingMs: 60_000,
};

export type GrpcLimits = typeof GRPC_LIMITS;

function limitCalls({ callsPerSecond, requestMs, answerMs }: GrpcLimits): ServerInterceptor {
  const rate = new RateLimiter(callsPerSecond);
  return ({ responseStream: isWatch }, call) => {
    let deadline: NodeJS.Timeout | undefined;
    function failAfter(ms: number, cause: string): void {
      const details = `${cause} in ${ms / 1000} s`;
      deadline = setTimeout(() => call.sendStatus({ code: status.DEADLINE_EXCEEDED, details }), ms).unref();
    }

    return new ServerInterceptingCall(call, {
      start: (listen) =>
        listen({
          onReceiveMetadata(metadata, next) {
            if (rate.take(performance.now())) {
              failAfter(requestMs, 'the request did not arrive');
              next(metadata);
            } else {
              const details = `more than ${callsPerSecond} calls a second; slow down`;
              call.sendStatus({ code: status.RESOURCE_EXHAUSTED, details });
            }
          },
          onReceiveHalfClose(next) {
            clearTimeout(deadline);
            if (!isWatch) failAfter(answerMs, 'the gpubaton daemon did not answer');
            next();
          },
          // However the call ends.
          onCancel: () => clearTimeout(deadline),
        }),
    });
  };
}

export function serverOptions(limits: GrpcLimits): ServerOptions {
  return {
    'grpc.max_receive_message_length': limits.messageBytes,
    'grpc.max_concurrent_streams': limits.callsAtOnce,
    'grpc.keepalive_time_ms': limits.pingMs,
    'grpc.keepalive_timeout_ms': limits.pingMs,
    interceptors: [limitCalls(limits)],
  };
}
