// A relying party that shares no code with the product, and knows only an issuer URL.
import { createPublicKey } from 'node:crypto';
import jwt from 'jsonwebtoken';
import { request } from './http.js';

export function signToken(key, issuer, options = {}, claims = {}) {
  const algorithm = key.jwk.kty === 'RSA' ? 'RS256' : 'ES256';
  const payload = {
    sub: 'system:serviceaccount:default:app',
    aud: 'sts',
    exp: Math.floor(Date.now() / 1000) + 600,
    ...claims,
  };
  return jwt.sign(payload, key.privateKey, { algorithm, keyid: key.kid, issuer, ...options });
}

export async function verifyToken(token, issuer, agent?) {
  const get = async (url) => {
    const { status, body } = await request(
      { port: Number(new URL(url).port) },
      new URL(url).pathname,
      { agent },
    );
    if (status !== 200) throw new Error(`${url} answered ${status}`);
    return body;
  };
  const configuration = await get(`${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`);
  if (configuration.issuer !== issuer)
    throw new Error(`the document names ${configuration.issuer}`);
  const { kid } = jwt.decode(token, { complete: true }).header;
  const key = (await get(configuration.jwks_uri)).keys.find((each) => each.kid === kid);
  if (!key) throw new Error(`no key has the kid ${kid}`);
  const algorithms = configuration.id_token_signing_alg_values_supported;
  return jwt.verify(token, createPublicKey({ key, format: 'jwk' }), {
    issuer,
    audience: 'sts',
    algorithms,
  });
}
