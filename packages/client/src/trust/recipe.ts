// What the recipes for the four verifiers share: their subject, their names and their notation.
import { createHash } from 'node:crypto';
import { shellWord } from '#api';

export interface Grant {
  /** Holds only characters that a URL may, so no quote, brace or backslash. */
  issuer: string;
  subject: string;
  /** For what all accounts of the issuer share, and for what is this account's alone. */
  issuerName: string;
  accountName: string;
}

export interface Recipe {
  /** Why this verifier could never accept the grant. */
  problem?(grant: Grant): string | false;
  commands(grant: Grant): string[];
  terraform(grant: Grant): string[];
}

const digest = (text: string, length: number): string =>
  createHash('sha256').update(text).digest('hex').slice(0, length);

/**
 * Subjects repeat from cluster to cluster. Names therefore follow from the issuer, so that a second
 * cluster never overwrites or shares what the first has. Google takes 32 characters, and AWS 64.
 */
export function grantOf(issuer: string, namespace: string, account: string): Grant {
  const subject = `system:serviceaccount:${namespace}:${account}`;
  const readable = `${namespace}-${account}`.replaceAll('.', '-').slice(0, 39);
  return {
    issuer,
    subject,
    issuerName: `k8s-${digest(issuer, 24)}`,
    accountName: `k8s-${readable}-${digest(`${issuer} ${subject}`, 20)}`,
  };
}

/** A shell command with every value quoted, and each part after the first on a line of its own. */
export function shell(text: TemplateStringsArray, ...values: string[]): string[] {
  const parts = String.raw({ raw: text }, ...values.map(shellWord)).split(/\n */);
  return parts.map(
    (part, index) => `${index > 0 ? '  ' : ''}${part}${index < parts.length - 1 ? ' \\' : ''}`,
  );
}

/** A string in Terraform's language. */
export const hcl = (text: string): string => JSON.stringify(text);

export const ONCE_PER_ISSUER = '# Once for each issuer: leave this out for its further accounts.';
