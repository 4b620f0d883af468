// Prints a token like a cluster's, for a trial without a cluster: trial-token.js KEY_FILE ISSUER
import { createHash, createPrivateKey, createPublicKey } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { SignJWT } from 'jose';

const [keyFile, issuer] = process.argv.slice(2);
if (!issuer) {
  console.error('usage: node scripts/trial-token.js RSA_KEY_FILE ISSUER');
  process.exit(2);
}

const key = createPrivateKey(readFileSync(keyFile));
const spki = createPublicKey(key).export({ type: 'spki', format: 'der' });
const token = await new SignJWT({ sub: 'system:serviceaccount:default:default', aud: 'trial' })
  .setProtectedHeader({ alg: 'RS256', kid: createHash('sha256').update(spki).digest('base64url') })
  .setIssuer(issuer)
  .setIssuedAt()
  .setExpirationTime('10m')
  .sign(key);
console.log(token);
