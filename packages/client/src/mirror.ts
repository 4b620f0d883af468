// An issuer's two documents as files for a static host. Both are fetched and checked before either is
// written, so an issuer that answers an error leaves the last good files as they are.
import { randomUUID } from 'node:crypto';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import {
  fileProblem,
  findPrivateMaterial,
  isObject,
  messageOf,
  quote,
  tryParseJson,
  type JsonObject,
} from '#api';
import { jwksUriOf } from './doctor/documents.js';
import { show } from './doctor/finding.js';
import { expectSuccess, fetchAnswer } from './http.js';

export interface MirrorSettings {
  as: string;
  out: string;
  link?: true;
  serverCa?: string;
}

export interface Mirrored {
  issuer: string;
  source: string;
  jwksUri: string;
  files: string[];
  kids: string[];
  /** Those that the folder's files had, and that the source no longer has. */
  removed: string[];
  warnings: string[];
}

const [DOCUMENT, JWKS] = ['.well-known/openid-configuration', 'openid/v1/jwks'];
/** A running verifier may remember one of these as the `jwks_uri`, so none that exists may go stale. */
const OTHER_JWKS = ['keys.json', 'keys', '.well-known/jwks.json'];
const TIMEOUT = 20_000;

const under = (issuer: string, path: string): string => `${issuer.replace(/\/+$/, '')}/${path}`;

async function fetchJson(url: string, serverCa: string | undefined): Promise<JsonObject> {
  try {
    const answer = await fetchAnswer({ url, serverCa }, { signal: AbortSignal.timeout(TIMEOUT) });
    const content = tryParseJson(expectSuccess(answer).body.toString());
    if (!isObject(content)) throw new Error('it is not a JSON object');
    return content;
  } catch (error) {
    throw new Error(`cannot use ${quote(url)}: ${messageOf(error)}`, { cause: error });
  }
}

async function fetchIssuer(
  issuer: string,
  serverCa: string | undefined,
): Promise<{ document: JsonObject; jwksUri: string; jwks: JsonObject }> {
  const document = await fetchJson(under(issuer, DOCUMENT), serverCa);
  if (document.issuer !== issuer)
    throw new Error(`the document's issuer is ${show(document.issuer)}, not ${quote(issuer)}`);
  const jwksUri = jwksUriOf(document);
  if (!jwksUri) throw new Error(`the document's jwks_uri is ${show(document.jwks_uri)}`);
  const jwks = await fetchJson(jwksUri, serverCa);
  if (!Array.isArray(jwks.keys) || !jwks.keys.every(isObject))
    throw new Error(`${quote(jwksUri)} has no list of keys`);
  const secret = findPrivateMaterial(jwks);
  if (secret) throw new Error(`in ${quote(jwksUri)}, ${secret.field} holds ${secret.what}`);
  return { document, jwksUri, jwks };
}

function kidsIn(jwks: unknown): string[] {
  const keys: unknown[] = isObject(jwks) && Array.isArray(jwks.keys) ? jwks.keys : [];
  return keys.flatMap((key) => (isObject(key) && typeof key.kid === 'string' ? key.kid : []));
}

const isFile = (path: string): boolean => existsSync(path) && statSync(path).isFile();
const readJson = (path: string): unknown =>
  isFile(path) ? tryParseJson(readFileSync(path, 'utf8')) : undefined;

/** Every file is written whole under another name before the first one is replaced. */
function replaceAll(files: [path: string, content: JsonObject][]): void {
  const drafts = new Map<string, string>();
  let current = '';
  try {
    for (const [path, content] of files) {
      current = path;
      const text = `${JSON.stringify(content)}\n`;
      if (existsSync(path) && !isFile(path)) throw new Error('it is not a regular file');
      // A file that keeps its time is not uploaded again, and keeps its ETag.
      if (isFile(path) && readFileSync(path, 'utf8') === text) continue;
      mkdirSync(dirname(path), { recursive: true });
      const draft = join(dirname(path), `.discoveryctl-${randomUUID()}`);
      drafts.set(path, draft);
      writeFileSync(draft, text, { flag: 'wx', flush: true });
      // The web server must still be able to read it, whatever this run's umask is.
      chmodSync(draft, 0o644);
    }
    for (const [path, draft] of drafts) renameSync(draft, (current = path));
  } catch (error) {
    for (const draft of drafts.values()) rmSync(draft, { force: true });
    throw new Error(`cannot write ${quote(current)}: ${fileProblem(error)}`, { cause: error });
  }
}

export async function mirror(source: string, settings: MirrorSettings): Promise<Mirrored> {
  const { as: issuer, out, link, serverCa } = settings;
  const fetched = await fetchIssuer(source, serverCa).catch((error: unknown) => {
    throw new Error(`${messageOf(error)}; nothing was written`, { cause: error });
  });
  const jwksUri = link ? fetched.jwksUri : under(issuer, JWKS);
  const ownUrls = [JWKS, ...OTHER_JWKS].map((path) => under(issuer, path));
  if (link && ownUrls.includes(jwksUri))
    throw new Error(
      "with --link, the document would point at the mirror itself: name the universe's usual issuer as the source; nothing was written",
    );

  const present = [JWKS, ...OTHER_JWKS].map((path) => join(out, path)).filter(isFile);
  const keyFiles = link ? [] : [...new Set([join(out, JWKS), ...present])];
  const kids = kidsIn(fetched.jwks);
  const before = new Set(keyFiles.flatMap((path) => kidsIn(readJson(path))));

  const old = readJson(join(out, DOCUMENT));
  const oldUri = isObject(old) ? jwksUriOf(old) : undefined;
  const warnings = [
    ...(link ? present : []).map(
      (path) =>
        `${quote(path)} is not updated with --link, and a running verifier may still read it`,
    ),
    ...(oldUri?.startsWith(under(issuer, '')) && !ownUrls.includes(oldUri)
      ? [
          `running verifiers may still read ${quote(oldUri)}, which is not updated: copy the JWKS there too`,
        ]
      : []),
    ...(isObject(old) && old.issuer !== issuer
      ? [`the folder was for the issuer ${show(old.issuer)}, and verifiers compare it exactly`]
      : []),
  ];

  // The keys go first, so that the document never points at a file that is missing.
  const files: [string, JsonObject][] = [
    ...keyFiles.map((path): [string, JsonObject] => [path, fetched.jwks]),
    [join(out, DOCUMENT), { ...fetched.document, issuer, jwks_uri: jwksUri }],
  ];
  replaceAll(files);
  const removed = [...before].filter((kid) => !kids.includes(kid));
  return { issuer, source, jwksUri, files: files.map(([path]) => path), kids, removed, warnings };
}
