// What becomes of each shell block of the manual: the test file that runs it, or why none can.
// documentation-text.test.ts checks that no block is missing here, and each file that it ran its own.
import { blocks, succeeded } from './manual.js';

const [DOCS, TEXT, CHART, PACKAGE, CLUSTER] = [
  'documentation',
  'documentation-text',
  'chart-runs',
  'package',
  'real-cluster',
];
const needs = (what) => ({ needs: what });

/** By section, one entry for each of its blocks. */
export const LEDGER = {
  // Its second line is `make test`, which is what runs these tests.
  'README.md#universe-discovery': [DOCS],
  'README.md#try-it': [DOCS, DOCS],

  'docs/api.md#use-the-api': [DOCS],

  'docs/backup.md#schedule-backups': [CHART],
  'docs/backup.md#recover-from-a-replica': [CHART],
  'docs/backup.md#erase-the-bundled-etcd': [CHART],
  'docs/backup.md#restore-a-backup': [CHART],
  'docs/backup.md#restore-into-a-new-cluster': [CHART],
  'docs/backup.md#restore-into-one-pod-with-no-etcd': [CHART],
  'docs/backup.md#take-a-snapshot-of-etcd': [CHART],
  'docs/backup.md#restore-a-snapshot': [CHART],
  'docs/backup.md#replace-an-etcd-node-that-lost-its-volume': [CHART],
  'docs/backup.md#export-and-import': [DOCS],

  'docs/connect.md#1-make-a-universe': [DOCS],
  'docs/connect.md#2-publish-the-clusters-keys': [DOCS],
  'docs/connect.md#3-change-the-issuer': [DOCS],
  'docs/connect.md#kops': [needs('a cloud, in which kOps makes a cluster')],
  'docs/connect.md#4-verify-a-token': [DOCS],
  'docs/connect.md#5-keep-the-keys-published': [CLUSTER],
  'docs/connect.md#rotate-a-signing-key': [DOCS, DOCS],
  'docs/connect.md#renew-a-member': [DOCS, CLUSTER],
  'docs/connect.md#remove-a-cluster': [DOCS],

  'docs/install.md#install-with-helm': [needs('a container engine and a registry'), CHART, CHART],
  'docs/production.md#keep-clients-addresses': [DOCS],
  'docs/production.md#put-an-ingress-or-a-cdn-in-front': [DOCS],
  'docs/production.md#use-argo-cd-or-helm-template': [TEXT, CLUSTER],
  'docs/production.md#renew-certificates': [CHART],
  'docs/install.md#uninstall': [CHART],
  'docs/install.md#install-without-helm': [needs('a cluster with cert-manager')],
  'docs/install.md#install-the-programs-without-containers': [PACKAGE, DOCS],

  'docs/own-issuer.md#move-from-a-bucket': ['own-issuer', 'own-issuer'],
  'docs/own-issuer.md#leave': ['own-issuer'],

  'docs/performance.md#method': [
    needs("the kOps server's program, and two idle cores for minutes"),
  ],

  'docs/policy.md#protect-an-issuer': [DOCS],
  'docs/policy.md#let-only-the-control-plane-publish': [DOCS],
  'docs/policy.md#keep-an-owners-key-offline': [DOCS],
  'docs/policy.md#a-members-certificate-leaked': [DOCS, DOCS],
  'docs/policy.md#allow-only-your-own-keys': [DOCS],
  'docs/policy.md#a-signing-key-leaked': [DOCS, DOCS, DOCS],
  'docs/policy.md#the-ca-expires': [DOCS],
  'docs/policy.md#the-cas-key-leaked': [DOCS],
  'docs/policy.md#the-cas-key-leaked-on-kops': [DOCS],
  'docs/policy.md#after-any-leak': [DOCS, DOCS],

  'docs/reference.md#issue': [DOCS],
  'docs/reference.md#publish': [DOCS],
  'docs/reference.md#operator-commands': [CHART],

  'docs/runbook.md#run-etcdctl': [CHART],
  'docs/runbook.md#discoveryetcdfull': [DOCS],
  'docs/runbook.md#discoveryetcddenied': [DOCS],
  'docs/runbook.md#discoverynearlyfull': [DOCS],
  'docs/runbook.md#discoveryetcdmemberdown': [CHART],
  'docs/runbook.md#discoverybackupold': [needs('a kubelet, which keeps the logs of past jobs')],
  'docs/runbook.md#discoverypublisherfailing': [
    needs("a kubelet, which keeps a pod's previous log"),
  ],

  'docs/status.md#check-an-issuer': [DOCS],

  'docs/troubleshooting.md#a-cloud-refuses-a-token': [DOCS],
  'docs/troubleshooting.md#a-member-cannot-log-in': [DOCS],

  'docs/trust.md#1-trust-a-service-account': [DOCS],
  'docs/trust.md#2-give-a-pod-its-token': [DOCS],
  'docs/trust.md#make-a-verifier-drop-a-key': [DOCS],

  'docs/upgrading.md#upgrade': [CHART],
  'docs/upgrading.md#look-for-keys-that-you-did-not-publish': [DOCS],
  'docs/upgrading.md#from-the-kops-server': [DOCS, DOCS],
  'docs/upgrading.md#roll-back': [CHART],
  'docs/upgrading.md#move-to-another-store': [CHART, CHART, CHART],
  'docs/upgrading.md#replace-the-ca-of-etcd': [CHART],
};

/** The blocks that a test file should have run by now, and has not. */
export function unrunBlocks(file) {
  return Object.entries(LEDGER).flatMap(([place, entries]) =>
    blocks(place).filter((text, index) => entries[index] === file && !succeeded.has(text)),
  );
}
