// The values of --issuer: each is URL=ID, or a file with one of those on each line.
import { readFileSync } from 'node:fs';
import { fileProblem, isUniverseId, messageOf, quote, textOf } from '#api';
import { StartupError } from '../errors.js';

export interface NamedIssuer {
  /** Exactly as typed, since verifiers compare it exactly. */
  url: string;
  universe: string;
}

const ISSUER =
  /^https:\/\/(?:[a-z\d_][\w.-]*|\[[\da-f:.]+\])(?::\d+)?(\/(?:[\w.~:/@!$&'()*+;=-]|%[\da-f]{2})*)?$/i;
const DOCUMENT = /\/(\.well-known\/openid-configuration|openid\/v1\/jwks)\/*$/;

function parseEntry(text: string): NamedIssuer {
  const split = text.lastIndexOf('=');
  const [url, universe] = [text.slice(0, split), text.slice(split + 1).toLowerCase()];
  if (split < 0 || !isUniverseId(universe))
    throw new Error('write URL=ID, where ID is a universe ID of 64 hex digits');
  const match = url.startsWith('https://') && URL.canParse(url) && ISSUER.exec(url);
  // A client would resolve "." and ".." before it sent the path.
  if (!match || (match[1] ?? '/') !== new URL(url).pathname)
    throw new Error(
      'write an https URL with only a host and a path, such as https://oidc.example.com',
    );
  if (DOCUMENT.test(url)) throw new Error('this is the URL of a document, not of the issuer');
  return { url, universe };
}

function parseFile(bytes: Buffer): NamedIssuer[] {
  const entries = textOf(bytes)
    .split(/\r\n?|\n/)
    .flatMap((line, index) => {
      const text = line.replace(/(^|\s)#.*/, '').trim();
      try {
        return text === '' ? [] : parseEntry(text);
      } catch (error) {
        throw new Error(`line ${index + 1}: ${messageOf(error)}`, { cause: error });
      }
    });
  if (entries.length === 0) throw new Error('it lists no issuer');
  return entries;
}

export function readIssuers(values: string[] = []): NamedIssuer[] {
  return values.flatMap((value) => {
    const isEntry = /:\/\/|=[\da-f]{64}$/i.test(value);
    try {
      return isEntry ? parseEntry(value) : parseFile(readFileSync(value));
    } catch (error) {
      const shown = quote(value.replace(/\/\/[^/@]*@/, '//...@'));
      throw new StartupError(
        `cannot use --issuer${isEntry ? '' : ' (URL=ID, or a file)'} ${shown}: ${fileProblem(error)}`,
      );
    }
  });
}
