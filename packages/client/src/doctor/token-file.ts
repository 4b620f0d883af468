// Finds the token in a file, as people copy and save it.
import {
  decodeJwt,
  decodeProtectedHeader,
  type JWTPayload,
  type ProtectedHeaderParameters,
} from 'jose';
import { fail, warn, type Finding } from './finding.js';

export interface Token {
  text: string;
  header: ProtectedHeaderParameters;
  claims: JWTPayload;
}

export interface TokenFile {
  token?: Token;
  finding?: Finding;
}

export function readToken(content: string): TokenFile {
  const bare = content.replace(/^\s*(Authorization:\s*)?Bearer\s/i, '').replace(/[\s"']/g, '');
  const [text = ''] = /^[\w-]+\.[\w-]+\.[\w-]*/.exec(bare) ?? [];
  let token: Token;
  try {
    token = { text, header: decodeProtectedHeader(text), claims: decodeJwt(text) };
  } catch {
    const encoded = Buffer.from(bare, 'base64').toString().startsWith('eyJ');
    const cure = encoded
      ? 'it is base64-encoded once more, as in a Secret: decode it'
      : 'put only the token in the file: three parts with dots between';
    return { finding: fail('token', 'the file does not hold a JWT', cure) };
  }
  const rest = bare.slice(text.length);
  if (rest === '') return { token };
  if (!/^[%#⏎]$/.test(rest)) {
    const cure = 'put only one token in the file, with nothing after it';
    return { finding: fail('token', 'other text follows the token, or stands within it', cure) };
  }
  const message = `the file ends with ${rest}, which a shell shows after output that has no line end`;
  return {
    token,
    finding: warn('token', message, `remove the ${rest} before a verifier gets the file`),
  };
}
