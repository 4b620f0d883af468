// This folder writes what makes a verifier trust an issuer's service accounts, or drop its keys.
// It contacts nothing. The names that it gives follow from the issuer and the account alone, so a
// script can be run again, and two issuers never share a role, a pool or a mount.
import { createHash } from 'node:crypto';
import { shellWord } from '#api';

export interface Account {
  namespace: string;
  /** `*` stands for every account of the namespace, here and at the end of the subject. */
  name: string;
  subject: string;
  /** The name of this account's role or identity in the verifier. */
  role: string;
}

export interface Grant {
  /** Holds only characters that a URL may, so no double quote, brace or backslash. */
  issuer: string;
  /** The name of what all accounts of the issuer share in the verifier. */
  issuerName: string;
  accounts: Account[];
  /** Absent for the verifier's usual one. Holds no character that a shell, JSON or HCL escapes. */
  audience?: string;
  /** The CA of the issuer's certificate, as PEM. */
  serverCa?: string;
  /** Terraform is to refer to what the accounts share, and not to make it. */
  existing?: boolean;
}

/** What a pod needs in order to log in to one verifier. */
export interface PodSettings {
  image: string;
  audience: string;
  env: Record<string, string>;
  /** For the verifier's admission webhook, on the service account and on the pod. */
  annotations?: Record<string, string>;
  labels?: Record<string, string>;
}

/** Each function gives text, which may have many lines. */
export interface Recipe {
  /** Whether the verifier can match every account of a namespace. */
  wildcards: boolean;
  /** How to cope with a private CA, if the verifier cannot be given one. */
  privateCa?: string;
  /** Why this verifier could never accept the grant. */
  problem?(grant: Grant): string | false;
  trust(grant: Grant): string;
  terraform?(grant: Grant): string;
  dropKeys(grant: Grant): string;
  pod(grant: Grant, account: Account): PodSettings;
}

export const TOKEN_FOLDER = '/var/run/cloud';
export const TOKEN_FILE = `${TOKEN_FOLDER}/token`;
export const NOT_RUN =
  "# This follows the cloud's published reference, and is not tested against it.";

const digest = (text: string, length: number): string =>
  createHash('sha256').update(text).digest('hex').slice(0, length);

export const isWildcard = ({ name }: Account): boolean => name === '*';

/** Subjects repeat from cluster to cluster, so names hold a hash of the issuer. Google takes 32 characters, and AWS 64. */
export function grantOf(issuer: string, accounts: string[]): Grant {
  return {
    issuer,
    issuerName: `k8s-${digest(issuer, 24)}`,
    accounts: [...new Set(accounts)].map((text) => {
      const [namespace = '', name = ''] = text.split('/');
      const subject = `system:serviceaccount:${namespace}:${name}`;
      const readable = `${namespace}-${name.replace('*', 'all')}`.replaceAll('.', '-').slice(0, 39);
      const role = `k8s-${readable}-${digest(`${issuer} ${subject}`, 20)}`;
      return { namespace, name, subject, role };
    }),
  };
}

/** A template for shell text, in which each value becomes one quoted word. */
export function sh(text: TemplateStringsArray, ...values: string[]): string {
  return String.raw({ raw: text }, ...values.map(shellWord));
}

/** Paragraphs with a blank line between them. Those that are false are left out. */
export const paragraphs = (...parts: (string | false | undefined)[]): string =>
  parts.filter(Boolean).join('\n\n');

/** The subshell keeps `set -e` from closing a terminal into which the script is pasted. */
export const script = (notes: string, ...steps: (string | false)[]): string =>
  `#!/bin/sh\n${notes}\n(\nset -eu\n\n${paragraphs(...steps)}\n)`;

/** A string in Terraform's language. */
export const hcl = (text: string): string => JSON.stringify(text);

export const indent = (text: string, width: number): string =>
  text.trimEnd().replace(/^/gm, ' '.repeat(width));
