import type { IncomingMessage } from 'node:http';
import type { Limits } from '#api';
import { ApiError, overLimit } from '../../errors.js';

/** Lower case and without parameters. kube-apiserver takes a missing type for JSON. */
export function mediaTypeOf(request: IncomingMessage): string {
  return request.headers['content-type']?.split(';')[0]?.trim().toLowerCase() || 'application/json';
}

/** Infinity for a chunked body. */
export function declaredLength({ headers }: IncomingMessage): number {
  return headers['transfer-encoding'] ? Infinity : Number(headers['content-length'] ?? 0);
}

/** Refuses a body as soon as it is known to be too large or too slow, without waiting for its end. */
export function readBody(request: IncomingMessage, limits: Limits): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const settle = (error?: ApiError): void => {
      clearTimeout(timer);
      request.off('data', onData).off('end', settle).off('close', onClose);
      if (error) reject(error);
      else resolve(Buffer.concat(chunks));
    };
    const tooLarge = (): void =>
      settle(overLimit(413, 'the request body is too large', limits, 'maxBodyBytes'));
    const onClose = (): void => settle(new ApiError(400, 'the request body was cut short'));
    const onData = (chunk: Buffer): void => {
      size += chunk.length;
      if (size > limits.maxBodyBytes) tooLarge();
      else chunks.push(chunk);
    };
    const timer = setTimeout(
      () =>
        settle(overLimit(408, 'the request body did not arrive in time', limits, 'bodyTimeout')),
      limits.bodyTimeout,
    );

    const { 'content-length': length, 'content-encoding': encoding = 'identity' } = request.headers;
    if (request.destroyed) onClose();
    else if (Number(length) > limits.maxBodyBytes) tooLarge();
    else if (encoding !== 'identity')
      settle(new ApiError(415, 'send the body without a Content-Encoding'));
    else request.on('data', onData).on('end', settle).on('close', onClose);
  });
}
