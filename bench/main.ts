// Runs the benchmark on loopback. docs/performance.md describes the method.
import { writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { resolve } from 'node:path';
import { Command, Option } from 'commander';
import { parseCount } from '#api';
import { cleanUp, output, tool } from '../e2e/support/processes.js';
import { withSection } from '../scripts/markdown.js';
import { median, type Row, type Settings } from './measure.js';
import { chart, markdownTable, splitRows } from './report.js';
import { archive } from './scenarios/archive.js';
import { costliest } from './scenarios/costliest.js';
import { handshakes } from './scenarios/handshakes.js';
import { isolation } from './scenarios/isolation.js';
import { keyHistory } from './scenarios/key-history.js';
import { policy } from './scenarios/policy.js';
import { propagation } from './scenarios/propagation.js';
import { reads } from './scenarios/reads.js';
import { revocations } from './scenarios/revocations.js';
import { million, scale } from './scenarios/scale.js';
import { watchers } from './scenarios/watchers.js';
import { writes } from './scenarios/writes.js';
import { keepAwake, LOAD_CORE, moveTo } from './servers.js';
import { CONNECTIONS, TLS_GROUP } from './wrk.js';

const SCENARIOS: Record<string, (settings: Settings) => Promise<Row[]>> = {
  handshakes,
  reads,
  writes,
  'key-history': keyHistory,
  propagation,
  scale,
  watchers,
  isolation,
  revocations,
  policy,
  costliest,
  archive: (settings) => archive({ ...settings, rounds: settings.starts }),
  million,
};

const settings = new Command('make bench ARGS=')
  .option('--peer-bin <file>', "kOps' discovery-server, to compare with", (path) => resolve(path))
  .option('--rounds <count>', 'interleaved rounds', parseCount, 41)
  .option('--seconds <count>', 'length of each measurement', parseCount, 1)
  .option('--starts <count>', 'rounds of start-up, memory, export and import', parseCount, 3)
  .option('--million', 'also load a million endpoints, which takes 8 GB and some minutes')
  .addOption(new Option('--only <names...>', 'these scenarios').choices(Object.keys(SCENARIOS)))
  .addOption(new Option('--write', 'put the tables and the chart into docs/').conflicts('only'))
  .parse()
  .opts<Settings & { only?: string[]; write?: true; million?: true }>();

if (LOAD_CORE === undefined) throw new Error('the benchmark needs two cores');
await moveTo(LOAD_CORE);

const measured: Row[] = [];
const failed: string[] = [];
for (const [name, scenario] of Object.entries(SCENARIOS)) {
  const chosen = settings.only?.includes(name) ?? (name !== 'million' || settings.million);
  if (!chosen) continue;
  console.error(`${name}, from ${Math.round(process.uptime())} s`);
  keepAwake(LOAD_CORE);
  try {
    measured.push(...(await scenario(settings).finally(cleanUp)));
  } catch (error) {
    // The other scenarios' minutes are not thrown away for one.
    console.error(error);
    failed.push(name);
    process.exitCode = 1;
  }
}
// Rows against the kOps server have no baseline without --peer-bin.
const rows = measured.filter(({ baseline }) => !Number.isNaN(median(baseline)));

const etcdVersion = /[\d.]+/.exec(await output(tool('etcd'), ['--version']))?.[0];
const conditions = `Measured on ${cpus().length} cores of an ${cpus()[0]?.model} with ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.versions.node} and etcd ${etcdVersion}:
medians of ${settings.rounds} rounds of ${settings.seconds} s (${settings.starts} for start-up, memory and archives), ${CONNECTIONS} connections, TLS 1.3 with ${TLS_GROUP} and, unless a row says RSA, an ECDSA P-256 certificate.${failed.map((name) => ` The scenario ${name} failed.`).join('')}`;
console.error(`done after ${Math.round(process.uptime())} s`);
console.log(`${markdownTable(rows, true)}\n\n${conditions}`);
if (settings.write) {
  const [key, others] = splitRows(rows);
  const sections = [`${markdownTable(key, false)}\n\n${conditions}`, markdownTable(others, false)];
  writeFileSync('docs/performance.md', await withSection('docs/performance.md', ...sections));
  writeFileSync('docs/performance.svg', chart(rows));
}
process.exit();
