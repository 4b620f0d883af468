import { checkUrl } from '../doctor/documents.js';
import { checked } from './options.js';

/** Parses an argument that is an issuer. The text stays as typed, since verifiers compare it exactly. */
export const issuerUrl = checked((text) => {
  if (!/^https:\/\/[\w.~:/[\]@!$&'()*+,;=%-]+$/.test(text) || !URL.canParse(text))
    return 'must be an https URL with no query, and only such characters as a URL may hold';
  const { status, message } = checkUrl(text);
  return status === 'fail' ? `cannot be an issuer: ${message}` : undefined;
});
