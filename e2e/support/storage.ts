// For tests of what is kept: the operator's commands, cache files, and data to keep.
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { output, Process, SERVER, waitFor } from './processes.js';
import { signingKey, Universe } from './universe.js';

export const startCommand = (args, options?) =>
  new Process(process.execPath, [SERVER, ...args], options);

/** The standard output of a command that must succeed. */
export const command = (args, options?) => output(process.execPath, [SERVER, ...args], options);

/** A store of its own on a shared etcd. */
export function newPrefix(etcd) {
  const prefix = `/${randomUUID()}`;
  return {
    prefix,
    flags: [etcd.flag, `--etcd-prefix=${prefix}`],
    contents: (under = '') => etcd.contents(`${prefix}/${under}`),
    wipe: () => etcd.ctl(['del', '--prefix', `${prefix}/`]),
  };
}

export const cacheFileIn = (folder) => join(folder, 'universes.jsonl');

export function cacheFileHas(folder, text) {
  return waitFor(`${text} in the cache file`, () =>
    readFileSync(cacheFileIn(folder), 'utf8').includes(text),
  );
}

export const withKey = (kid) => ({ oidc: { keys: [{ ...signingKey().jwk, kid }] } });

/** A new universe with one key. */
export async function publishKey(replica, kid = 'k1') {
  const universe = new Universe();
  const member = universe.member();
  const { status, text } = await member.apply(replica, withKey(kid));
  if (status !== 201) throw new Error(text);
  return { universe, member, jwks: (await universe.jwks(replica)).text };
}

export function holding(replica, value = 1) {
  return waitFor(
    `discovery_holding to be ${value}`,
    async () => (await replica.metric('discovery_holding')) === value,
  );
}
