import type { ServerResponse } from 'node:http';
import { quote, shorten } from '#api';
import type { ApiError } from '../errors.js';

/** Clients refuse an answer whose headers pass 16 KiB. */
const MAX_WARNINGS_LENGTH = 13_000;
const MAX_WARNING_LENGTH = 2000;
const LIST_LINE_LENGTH = 400;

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

/** A list of a client's texts, over as many warnings as it needs. discoveryctl reads this form. */
export function listWarnings(what: string, items: string[]): string[] {
  const lines: string[] = [];
  for (const item of items.map(quote)) {
    const line = lines.at(-1);
    if (line && line.length + item.length < LIST_LINE_LENGTH)
      lines[lines.length - 1] = `${line}, ${item}`;
    else lines.push(`${what}: ${item}`);
  }
  return lines;
}

/** kubectl prints these. They may quote a client's text, which is reduced to printable ASCII. */
export function setWarnings(response: ServerResponse, warnings: string[]): void {
  const values: string[] = [];
  let length = 0;
  for (const warning of warnings) {
    const ascii = warning.replace(
      /[^ -~]/g,
      (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, '0')}`,
    );
    const value = `299 - "${shorten(ascii, MAX_WARNING_LENGTH).replace(/["\\]/g, '\\$&')}"`;
    length += 'Warning: \r\n'.length + value.length;
    if (length > MAX_WARNINGS_LENGTH) {
      values.push(`299 - "and ${warnings.length - values.length} more warnings"`);
      break;
    }
    values.push(value);
  }
  if (values.length > 0) response.setHeader('Warning', values);
}
