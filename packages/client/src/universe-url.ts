/** The ID in the address of a universe, be it the API's, the issuer or that of a document. */
export function universeIn(url: string | undefined): string | undefined {
  const path = url && URL.canParse(url) ? new URL(url).pathname : '';
  return /\/([0-9a-f]{64})\/*(?:openid\/v1\/jwks\/?)?$/.exec(path)?.[1];
}

export function sameOrigin(a: string, b: string | undefined): boolean {
  return b !== undefined && new URL(a).origin === new URL(b).origin;
}
