import { expect, test } from 'vitest';
import { endpointKeysOf, publishedKey } from '../src/publishing/endpoint-keys.js';
import { ENDPOINTS } from '../src/kinds/endpoint.js';
import { inspector, objectOf, recordOf } from '../src/records/stored-format.js';

const inspectRecord = inspector(ENDPOINTS.format, ENDPOINTS.schema.zod);

// Format 1, with every optional member. Stores hold text like this for good: never edit it.
const VERSION_1 = `{"version":1,"keys":[
  {"since":1797724800000,"set":{"use":"sig","alg":"EdDSA","n":"","x":"11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"},"derivedKid":"derived"},
  {"since":1797724800001,"unusable":"it has no kty"}],
  "registrations":[1797724800000,1797811200000],
  "object":{"metadata":{"name":"nœud","namespace":"ns","uid":"0b1f6d0e-5a52-4f0c-9d39-3c0d5b7a1e11","generation":2,
    "creationTimestamp":"2026-12-20T00:00:00Z","labels":{"a":"b"},
    "managedFields":[{"manager":"nodeup-register","operation":"Apply","apiVersion":"discovery.kops.k8s.io/v1alpha1",
      "time":"2026-12-20T00:00:00Z","fieldsType":"FieldsV1","fieldsV1":{"f:spec":{"f:oidc":{"f:keys":{}}}}}]},
  "spec":{"addresses":["10.0.0.7"],"ttlSeconds":60,"lastSeen":"2026-12-21T00:00:00Z","oidc":{"keys":[
    {"kty":"OKP","crv":"Ed25519","kid":"7","n":"stray","x":"11qYAYKxCrfVS/7TyWQHOg7hcvPapiMlrwIaaPcHURo="},{"kid":"1","n":"old"}]}},
  "apiVersion":"discovery.kops.k8s.io/v1alpha1","kind":"DiscoveryEndpoint"}}`;

test('a record in format 1 opens whole', () => {
  const entry = { key: 'v1/universe/ns/n\xc5\x93ud', value: VERSION_1, revision: 7 };
  const item = { ...entry, note: inspectRecord(entry) };
  expect(item.note).toEqual({ ttl: { lastSeen: 1_797_811_200_000, milliseconds: 60_000 } });

  const { object } = JSON.parse(VERSION_1);
  expect(objectOf(item)).toEqual({
    ...object,
    metadata: { ...object.metadata, resourceVersion: '7' },
  });

  const record = recordOf(item);
  const key = {
    kty: 'OKP',
    use: 'sig',
    alg: 'EdDSA',
    crv: 'Ed25519',
    x: '11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo',
  };
  expect(
    endpointKeysOf(entry.key, 7, record).candidates.map((candidate) => [
      candidate.usable,
      publishedKey(record, candidate),
    ]),
  ).toEqual([
    [true, { ...key, kid: '7' }],
    [true, { ...key, kid: 'derived' }],
    [false, { kid: '1', n: 'old' }],
  ]);
});
