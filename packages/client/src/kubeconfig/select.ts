// Which files count, and which of their entries: kubectl's rules for merging.
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, dirname, join, resolve } from 'node:path';
import type { z } from 'zod';
import { quote, textOf } from '#api';
import { readWith } from '../files.js';
import { parseKubeconfig, type Kubeconfig, type Section } from './parse.js';
import { SETTINGS, type ClusterSettings, type UserSettings } from './settings.js';

/** An entry's paths are relative to the folder of the file that it came from. */
export type Entry<T> = T & { name: string; folder: string };

export interface Selection {
  context: string;
  namespace: string | undefined;
  cluster: Entry<ClusterSettings>;
  user: Entry<UserSettings>;
}

type Loaded = Kubeconfig & { folder: string };

/** The file that a flag names, or else those in $KUBECONFIG, or else ~/.kube/config if it exists. */
export function kubeconfigPaths(named?: string, env: NodeJS.ProcessEnv = process.env): string[] {
  if (named !== undefined) return [named];
  const listed = env.KUBECONFIG?.split(delimiter).filter(Boolean) ?? [];
  if (listed.length === 0) return [join(env.HOME ?? homedir(), '.kube/config')].filter(existsSync);
  // kubectl passes over missing files. If all are missing, reading them gives the cause.
  const present = listed.filter(existsSync);
  return present.length > 0 ? present : listed;
}

/** The first file with the name gives the whole entry. With no name, a lone entry needs none. */
function entry<T>(
  files: Loaded[],
  section: Section,
  wanted: string | undefined,
  schema: z.ZodType<T>,
): Entry<T> {
  const names = new Set(files.flatMap((file) => [...file[section].keys()]));
  const name = wanted ?? (names.size === 1 ? [...names][0] : undefined);
  if (names.size === 0 && section !== 'user')
    throw new Error(`it is not a kubeconfig: it has no ${section}s`);
  if (name === undefined) {
    if (section === 'user') return { ...schema.parse({}), name: '', folder: '' };
    throw new Error(`it does not say which ${section} is current`);
  }
  const file = files.find((each) => each[section].has(name));
  if (!file) throw new Error(`it has no ${section} named ${quote(name)}`);
  const result = schema.safeParse(file[section].get(name));
  if (result.success) return { ...result.data, name, folder: file.folder };
  const { path = [], message = '' } = result.error.issues[0] ?? {};
  throw new Error(`${[`${section} ${quote(name)}`, ...path].join(', ')}: ${message}`);
}

export function readKubeconfigs(paths: string[]): Loaded[] {
  return paths.map((path) => ({
    ...readWith(path, (bytes) => parseKubeconfig(textOf(bytes))),
    folder: resolve(dirname(path)),
  }));
}

export function select(files: Loaded[], wanted: string | undefined): Selection {
  const current = wanted || files.find((file) => file.currentContext)?.currentContext;
  const context = entry(files, 'context', current, SETTINGS.context);
  return {
    context: context.name,
    namespace: context.namespace,
    cluster: entry(files, 'cluster', context.cluster, SETTINGS.cluster),
    user: entry(files, 'user', context.user, SETTINGS.user),
  };
}
