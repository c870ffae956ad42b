import { z } from 'zod';

/** The API server answered with an error status. */
export class ApiError extends Error {
  override name = 'ApiError';

  constructor(
    /** The HTTP status, such as 409. */
    readonly status: number,
    /** Kubernetes' word for it, such as `AlreadyExists`; empty if it gave none. */
    readonly reason: string,
    message: string,
  ) {
    super(message);
  }
}

export const hasStatus = (error: unknown, ...statuses: number[]): boolean =>
  error instanceof ApiError && statuses.includes(error.status);

/** Only the API server gives a reason. So a proxy's 404, which says nothing of the object, is not `NotFound`. */
export const hasReason = (error: unknown, ...reasons: string[]): boolean =>
  error instanceof ApiError && reasons.includes(error.reason);

/** Whether a write certainly did not happen. After a timeout, a server error or a lost answer, it may have. */
export const wasRefused = (error: unknown): boolean =>
  error instanceof ApiError && error.status < 500 && error.status !== 408;

/** For `catch`: an object that is not there becomes undefined, and any other failure stays one. */
export function ifNotFound(error: unknown): undefined {
  if (!hasStatus(error, 404)) throw error;
  return undefined;
}

const statusSchema = z.object({
  code: z.int().optional(),
  reason: z.string().optional(),
  message: z.string().optional(),
});

/** Reads a Status object. A proxy on the way may have sent anything instead. */
export function toApiError(body: unknown, httpStatus = 500): ApiError {
  const { code = httpStatus, reason = '', message } = statusSchema.safeParse(body).data ?? {};
  return new ApiError(code, reason, message ?? `the API server answered with status ${code}`);
}
