import type { ServerResponse } from 'node:http';
import { shorten } from '#api';
import type { ApiError } from '../errors.js';

/** Clients refuse an answer whose headers pass 16 KiB. */
const MAX_WARNINGS = 12;
const MAX_WARNING_LENGTH = 500;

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

/** kubectl prints these. They may quote a client's text, which is reduced to printable ASCII. */
export function setWarnings(response: ServerResponse, warnings: string[]): void {
  if (warnings.length === 0) return;
  const shown = warnings.slice(0, MAX_WARNINGS);
  if (warnings.length > shown.length)
    shown.push(`and ${warnings.length - shown.length} more warnings`);
  const values = shown.map((warning) => {
    const ascii = warning.replace(
      /[^ -~]/g,
      (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, '0')}`,
    );
    return `299 - "${shorten(ascii, MAX_WARNING_LENGTH).replace(/["\\]/g, '\\$&')}"`;
  });
  response.setHeader('Warning', values);
}
