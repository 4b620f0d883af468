// What becomes of each shell block of the manual: the test file that runs it, or why none can.
// documentation-text.test.ts checks that no block is missing here, and each file that it ran its own.
import { blocks, succeeded } from './manual.js';

const [DOCS, TEXT, PACKAGE] = ['documentation', 'documentation-text', 'package'];
/** With Kubernetes' API server and controllers, but no node. */
const CONTROL_PLANE = 'real-cluster';
/** On a real node, by `make test-cluster`. */
const [SHORT, CHANGES, RECOVERY, PUBLISHER] = ['short', 'changes', 'recovery', 'publisher'].map(
  (file) => `cluster/${file}`,
);
const needs = (what) => ({ needs: what });

/** By section, one entry for each of its blocks. */
export const LEDGER = {
  // Its second line is `make test`, which is what runs these tests.
  'README.md#universe-discovery': [DOCS],
  'README.md#try-it': [DOCS, DOCS],

  'docs/api.md#use-the-api': [DOCS],

  'docs/backup.md#schedule-backups': [RECOVERY],
  'docs/backup.md#recover-from-a-replica': [RECOVERY],
  'docs/backup.md#erase-the-bundled-etcd': [RECOVERY],
  'docs/backup.md#restore-a-backup': [RECOVERY],
  'docs/backup.md#restore-into-a-new-cluster': [RECOVERY],
  'docs/backup.md#restore-into-one-pod-with-no-etcd': [RECOVERY],
  'docs/backup.md#take-a-snapshot-of-etcd': [RECOVERY],
  'docs/backup.md#restore-a-snapshot': [RECOVERY],
  'docs/backup.md#replace-an-etcd-node-that-lost-its-volume': [RECOVERY],
  'docs/backup.md#export-and-import': [DOCS],

  'docs/connect.md#1-make-a-universe': [DOCS],
  'docs/connect.md#2-publish-the-clusters-keys': [DOCS],
  'docs/connect.md#3-change-the-issuer': [DOCS],
  'docs/connect.md#kops': [needs('a cloud, in which kOps makes a cluster')],
  'docs/connect.md#4-verify-a-token': [DOCS],
  'docs/connect.md#5-keep-the-keys-published': [SHORT],
  'docs/connect.md#rotate-a-signing-key': [DOCS, DOCS],
  'docs/connect.md#renew-a-member': [DOCS, PUBLISHER],
  'docs/connect.md#remove-a-cluster': [DOCS],

  'docs/install.md#install-with-helm': [
    needs('Docker and a registry; the node builds the same file with buildah'),
    SHORT,
    CHANGES,
  ],
  'docs/production.md#keep-clients-addresses': [DOCS],
  'docs/production.md#put-an-ingress-or-a-cdn-in-front': [DOCS],
  'docs/production.md#use-argo-cd-or-helm-template': [TEXT, CONTROL_PLANE],
  'docs/production.md#renew-certificates': [CHANGES],
  'docs/install.md#uninstall': [CHANGES],
  'docs/install.md#install-without-helm': [
    needs('cert-manager, whose images the node cannot pull'),
  ],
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

  'docs/reference.md#publish': [DOCS],
  'docs/reference.md#operator-commands': [SHORT],

  'docs/runbook.md#run-etcdctl': [RECOVERY],
  'docs/runbook.md#discoveryetcdfull': [DOCS],
  'docs/runbook.md#discoveryetcddenied': [DOCS],
  'docs/runbook.md#discoverynearlyfull': [DOCS],
  'docs/runbook.md#discoveryetcdmemberdown': [RECOVERY],
  'docs/runbook.md#discoverybackupold': [RECOVERY],
  'docs/runbook.md#discoverypublisherfailing': [PUBLISHER],

  'docs/status.md#check-an-issuer': [DOCS],

  'docs/troubleshooting.md#a-cloud-refuses-a-token': [DOCS],
  'docs/troubleshooting.md#a-member-cannot-log-in': [DOCS],

  'docs/trust.md#1-trust-a-service-account': [DOCS],
  'docs/trust.md#2-give-a-pod-its-token': [DOCS],
  'docs/trust.md#make-a-verifier-drop-a-key': [DOCS],

  'docs/upgrading.md#upgrade': [CHANGES],
  'docs/upgrading.md#look-for-keys-that-you-did-not-publish': [DOCS],
  'docs/upgrading.md#from-the-kops-server': [DOCS, DOCS],
  'docs/upgrading.md#roll-back': [CONTROL_PLANE],
  'docs/upgrading.md#move-to-another-store': [CHANGES, CHANGES, CHANGES],
  'docs/upgrading.md#replace-the-ca-of-etcd': [CHANGES],
};

/** The blocks that a test file should have run by now, and has not. */
export function unrunBlocks(file) {
  return Object.entries(LEDGER).flatMap(([place, entries]) =>
    blocks(place).filter((text, index) => entries[index] === file && !succeeded.has(text)),
  );
}
