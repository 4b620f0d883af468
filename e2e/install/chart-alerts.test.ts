import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { output, ROOT, tempFile, tool } from '../support/processes.js';
import { applied, renderIn } from './cluster.js';
import { find, NAME, PUBLISHER, render } from './support.js';

const on = { enabled: true };
const monitored = { backup: on, monitoring: { prometheusRule: on } };
const rulesOf = (objects) =>
  objects.find(({ kind }) => kind === 'PrometheusRule').spec.groups[0].rules;
const rules = [
  ...rulesOf(await render({ ...monitored, etcd: { tls: { source: 'certManager' } } })),
  ...rulesOf(await render({ prometheusRule: on }, { chart: PUBLISHER })),
];
const ruleOf = (name, among = rules) => among.find(({ alert }) => alert === name);

/** Has promtool check whether a rule fires after an hour of these series. */
async function expectFiring(rule, series, firing) {
  const rulesFile = tempFile(
    'rules.yaml',
    JSON.stringify({ groups: [{ name: 'g', rules: [rule] }] }),
  );
  const story = {
    interval: '1m',
    input_series: Object.entries(series).map(([name, values]) => ({ series: name, values })),
    promql_expr_test: [
      {
        expr: 'count(ALERTS{alertstate="firing"}) or vector(0)',
        eval_time: '60m',
        exp_samples: [{ labels: '{}', value: firing }],
      },
    ],
  };
  const file = tempFile('test.yaml', JSON.stringify({ rule_files: [rulesFile], tests: [story] }));
  expect(await output(tool('promtool'), ['test', 'rules', file])).toContain('SUCCESS');
}

const etcd = `namespace="ns",job="${NAME}-etcd"`;
const cronJob = `namespace="ns",cronjob="${NAME}-backup"`;
const volume = (what, claim) =>
  `kubelet_volume_stats_${what}_bytes{namespace="ns",persistentvolumeclaim="${claim}"}`;
const ready = (namespace) => `discovery_ready{namespace="${namespace}",job="${NAME}-metrics"}`;

describe.concurrent('an alert fires when it should, and not otherwise', () => {
  /** By series: the values of a healthy hour, and of one that ends badly. */
  test.for([
    [
      'DiscoveryDown',
      { [ready('ns')]: ['1x60', '1x30 stale'], [ready('staging')]: ['0x60', '1x60'] },
    ],
    [
      'DiscoveryEtcdMemberDown',
      {
        [`up{${etcd},pod="0"}`]: ['1x60', '1x60'],
        [`up{${etcd},pod="1"}`]: ['1x55 0x4', '1x60'],
        [`up{${etcd},pod="2"}`]: ['1x60', '1x30 stale'],
      },
    ],
    ['DiscoveryEtcdNoLeader', { [`etcd_server_has_leader{${etcd}}`]: ['1x59 0', '1x39 0x20'] }],
    [
      'DiscoveryEtcdNearQuota',
      {
        [`etcd_mvcc_db_total_size_in_bytes{${etcd}}`]: ['79x60', '81x60'],
        [`etcd_server_quota_backend_bytes{${etcd}}`]: ['100x60', '100x60'],
      },
    ],
    [
      'DiscoveryEtcdCertificateExpiring',
      {
        [`certmanager_certificate_expiration_timestamp_seconds{exported_namespace="ns",name="${NAME}-etcd-member"}`]:
          ['1800000x60', '1700000x60'],
      },
    ],
    ...[`data-${NAME}-etcd-1`, `${NAME}-backup`].map((claim) => [
      'DiscoveryVolumeFilling',
      {
        [volume('available', claim)]: ['16x60', '14x60'],
        [volume('capacity', claim)]: ['100x60', '100x60'],
        [volume('available', 'another')]: ['1x60', '1x60'],
        [volume('capacity', 'another')]: ['100x60', '100x60'],
      },
    ]),
    [
      'DiscoveryBackupOld',
      {
        [`kube_cronjob_status_last_successful_time{${cronJob}}`]: ['-40000x60', '-50000x60'],
        [`kube_cronjob_created{${cronJob}}`]: ['-90000x60', '-90000x60'],
      },
    ],
    ['DiscoveryBackupOld', { [`kube_cronjob_created{${cronJob}}`]: ['0x60', '-50000x60'] }],
    [
      'DiscoveryPublisherFailing',
      {
        'kube_pod_container_status_restarts_total{namespace="ns",pod="demo-1",container="publisher"}':
          ['0x30 1x29', '0x30 1x9 2x9 3x9'],
      },
    ],
    ...[
      ['DiscoveryForeignKey', 'foreign-key', '0x58 1 1'],
      ['DiscoveryMissingKey', 'missing-key', '0x53 1x6'],
      ['DiscoveryWrongIssuer', 'wrong-issuer', '0x53 1x6'],
      ['DiscoveryMemberExpiring', 'expiring', '1x50 0x9'],
    ].map(([name, kind, brief]) => {
      const problems = (job, each) =>
        `discovery_publisher_problems{namespace="ns",job="ns/${job}",kind="${each}"}`;
      // The pod of the bad hour restarts, and is down for four minutes.
      return [
        name,
        {
          [problems('demo', kind)]: [brief, '0x44 1x9 stale _x3 1 1'],
          [problems('demo', 'another-kind')]: ['1x60', '0x60'],
          [problems('another', kind)]: ['1x60', '0x60'],
        },
      ];
    }),
  ])('%s', async ([name, story]) => {
    for (const firing of [0, 1]) {
      const series = Object.entries(story).map(([key, values]) => [key, values[firing]]);
      await expectFiring(ruleOf(name), Object.fromEntries(series), firing);
    }
  });
});

test('the alert on generated certificates has the date of the one that is in use', async () => {
  const before = applied(await render());
  // The trial certificate lasts one year, where a new one of etcd's lasts five.
  const { 'tls.crt': certificate, 'tls.key': key } = find(before, 'Secret', '-tls').data;
  Object.assign(find(before, 'Secret', '-etcd-client').data, {
    'tls.crt': certificate,
    'tls.key': key,
  });
  const rule = ruleOf(
    'DiscoveryEtcdCertificateExpiring',
    rulesOf(await renderIn(before, monitored)),
  );
  const end = Date.parse(new X509Certificate(atob(certificate)).validTo) / 1000;
  expect(rule.expr).toContain(`vector(${end})`);
  // promtool's clock starts in 1970.
  const daysBefore = (days) => ({
    ...rule,
    expr: rule.expr.replace('time()', `${end - days * 86400}`),
  });
  await expectFiring(daysBefore(21), {}, 0);
  await expectFiring(daysBefore(19), {}, 1);
});

test('every rule selects its own release, and links to its entry in the runbook', async () => {
  const file = tempFile('rules.yaml', JSON.stringify({ groups: [{ name: 'g', rules }] }));
  await output(tool('promtool'), ['check', 'rules', file]);
  for (const { alert, expr, annotations } of rules) {
    expect(expr).toContain('namespace="ns"');
    expect(expr).not.toMatch(/\bdiscovery_\w+\b(?!\{namespace="ns",job=)/);
    const [page, anchor] = annotations.runbook_url.split('#');
    expect(anchor).toBe(alert.toLowerCase());
    expect(readFileSync(join(ROOT, page), 'utf8')).toContain(`# ${alert}\n`);
  }
});

test('rules can be turned off and labelled, and a lone replica is no alarm', async () => {
  const prometheusRule = { ...on, disabled: ['DiscoveryClockSkew'], alertLabels: { team: 'a' } };
  const tuned = rulesOf(await render({ replicaCount: 1, monitoring: { prometheusRule } }));
  expect(rules.map(({ alert }) => alert).filter((name) => !ruleOf(name, tuned))).toEqual([
    'DiscoveryLastReplica',
    'DiscoveryClockSkew',
    'DiscoveryBackupOld',
    'DiscoveryPublisherFailing',
    'DiscoveryForeignKey',
    'DiscoveryMissingKey',
    'DiscoveryWrongIssuer',
    'DiscoveryMemberExpiring',
  ]);
  expect(tuned[0].labels).toEqual({ severity: 'critical', team: 'a' });
});

test('a real etcd exports what the rules and panels ask of it', async () => {
  const metrics = await (await fetch(`${(await Etcd.start()).endpoints[0]}/metrics`)).text();
  const dashboard = readFileSync(join(ROOT, 'deploy/grafana/dashboard.json'), 'utf8');
  for (const name of (JSON.stringify(rules) + dashboard).match(/\betcd_\w+(?=\{)/g))
    expect(metrics).toMatch(new RegExp(`^${name}[ {]`, 'm'));
});
