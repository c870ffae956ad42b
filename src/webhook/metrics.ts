import type { RequestHandler } from 'express';
import type { Metrics } from '../system/metrics.js';

const RESULTS = ['patched', 'unchanged', 'refused', 'error'] as const;
export type ReviewResult = (typeof RESULTS)[number];

export interface ReviewMetrics {
  /** Middleware that must run before the body is read. */
  time: RequestHandler;
  count: (result: ReviewResult) => void;
}

export function measureReviews(metrics: Metrics): ReviewMetrics {
  const seconds = metrics.histogram('webhook_request_duration_seconds', 'Time to answer the API server.');
  return {
    time: (_request, response, next) => {
      const stop = seconds.startTimer();
      response.once('close', () => stop());
      next();
    },
    count: metrics.counter('webhook_reviews_total', 'Pods reviewed, by result.', 'result', RESULTS),
  };
}
