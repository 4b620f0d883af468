// One kubeconfig file, read as kubectl reads it. No message quotes the text, which holds keys.
import { loadAll, YAMLException } from 'js-yaml';
import { isObject, quote, type JsonObject } from '#api';

export const SECTIONS = ['context', 'cluster', 'user'] as const;
export type Section = (typeof SECTIONS)[number];

export type Kubeconfig = Record<Section, Map<string, unknown>> & { currentContext?: string };

/** YAML takes these for letters, so a setting that they indent becomes another, unknown one. */
const FALSE_SPACE = /^[ -]*(?:[\w-]+:? *)?([\u00a0\u2000-\u200b\u202f\u2060\u3000\ufeff])/;

/**
 * Resolves merge keys (<<) in place. In kubectl a merge overrides the keys above it, against the
 * YAML specification, which the library's own merge follows.
 */
function merge(value: unknown, seen: Set<unknown> = new Set()): void {
  if (typeof value !== 'object' || value === null || seen.has(value)) return;
  seen.add(value);
  for (const member of Object.values(value)) merge(member, seen);
  if (!isObject(value) || !Object.hasOwn(value, '<<')) return;
  const entries = Object.entries(value).flatMap(([key, member]): [string, unknown][] => {
    if (key !== '<<') return [[key, member]];
    const sources: unknown[] = [member].flat();
    if (!sources.every(isObject)) throw new Error('a merge key (<<) does not name a mapping');
    return sources.toReversed().flatMap((source) => Object.entries(source));
  });
  delete value['<<'];
  for (const [key, member] of entries) if (key !== '__proto__') value[key] = member;
}

function loadDocument(text: string): unknown {
  const lines = text.split(/\r\n?|\n/);
  const odd = lines.findIndex((line) => FALSE_SPACE.test(line));
  if (odd >= 0)
    throw new Error(`line ${odd + 1} has a no-break or invisible space: type a plain one`);
  let documents: unknown[];
  try {
    documents = loadAll(text).filter((document) => document !== null);
  } catch (error) {
    const { reason = '', mark } = error instanceof YAMLException ? error : {};
    const place = mark ? ` at line ${mark.line + 1}` : '';
    const cause = /^[a-z ,;-]*/i.exec(reason)?.[0].trim();
    throw new Error(`it is not valid YAML${place}: ${cause}`, { cause: error });
  }
  if (documents.length > 1) {
    throw new Error(
      `it holds ${documents.length} YAML documents, and only one could count: put each in a file, and list those in $KUBECONFIG`,
    );
  }
  merge(documents[0]);
  return documents[0] ?? {};
}

function entriesOf(config: JsonObject, section: Section): Map<string, unknown> {
  const list = config[`${section}s`] ?? [];
  if (!Array.isArray(list) || !list.every(isObject))
    throw new Error(`its ${section}s are not a list of named entries`);
  const entries = new Map<string, unknown>();
  for (const [index, entry] of list.entries()) {
    const name = entry.name ?? '';
    if (typeof name !== 'string')
      throw new Error(`the name of ${section} ${index + 1} is not a string: put it in quotes`);
    if (entries.has(name)) throw new Error(`it has two ${section}s named ${quote(name)}`);
    entries.set(name, entry[section] ?? {});
  }
  return entries;
}

/** A file in a list may hold only a part, such as the current context, or nothing at all. */
export function parseKubeconfig(text: string): Kubeconfig {
  const config = loadDocument(text);
  if (!isObject(config) || (config.kind ?? 'Config') !== 'Config')
    throw new Error('it is not a kubeconfig');
  const currentContext = config['current-context'] ?? '';
  if (typeof currentContext !== 'string')
    throw new Error('its current-context is not a string: put it in quotes');
  return {
    context: entriesOf(config, 'context'),
    cluster: entriesOf(config, 'cluster'),
    user: entriesOf(config, 'user'),
    currentContext: currentContext || undefined,
  };
}
