import type { ServerResponse } from 'node:http';
import { encodeWarnings, type WarningLists } from '#api';
import type { ApiError } from '../errors.js';

export const JSON_HEADERS = {
  'Content-Type': 'application/json',
  'Cache-Control': 'no-store',
} as const;

export function sendJson(response: ServerResponse, code: number, content: object): void {
  const body = JSON.stringify(content);
  response
    .writeHead(code, { ...JSON_HEADERS, 'Content-Length': Buffer.byteLength(body) })
    .end(body);
}

export function sendError(response: ServerResponse, error: ApiError): void {
  const retryAfter = error.options.details?.retryAfterSeconds;
  if (retryAfter !== undefined) response.setHeader('Retry-After', retryAfter);
  sendJson(response, error.code, error.toStatus());
}

/** kubectl prints these, and discoveryctl reads the lists. */
export function setWarnings(
  response: ServerResponse,
  texts: string[],
  lists?: Partial<WarningLists>,
): void {
  const values = encodeWarnings(texts, lists);
  if (values.length > 0) response.setHeader('Warning', values);
}
