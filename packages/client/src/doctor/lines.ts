// The findings as text.
import { CLOUDS } from './clouds.js';
import type { Finding } from './finding.js';
import { isOnThisMachine } from './reach.js';

const isOfCloud = ({ check }: Finding): boolean => CLOUDS.some((cloud) => cloud === check);

/**
 * A finding that all clouds share is shown once. For an issuer on this machine, the first one says
 * that no cloud can reach it, and what else they would refuse is left to the JSON output.
 */
export function linesOf(issuer: string, findings: Finding[]): string[] {
  const ofClouds = findings.filter(isOfCloud);
  return findings.flatMap((finding) => {
    const { status, message, cure } = finding;
    const alike = ofClouds.filter((each) => each.message === message && each.cure === cure);
    const shared = alike.length === CLOUDS.length;
    if (shared && alike[0] !== finding) return [];
    if (isOfCloud(finding) && ofClouds[0] !== finding && isOnThisMachine(issuer)) return [];
    const verdict = status === 'ok' ? status : status.toUpperCase();
    return [
      `${verdict.padEnd(4)}  ${(shared ? 'clouds' : finding.check).padEnd(9)}  ${message}`,
      ...(cure ? [`${' '.repeat(17)}cure: ${cure}`] : []),
    ];
  });
}
