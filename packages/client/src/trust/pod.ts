// A service account and a pod that holds a token for a verifier.
import { dump } from 'js-yaml';
import {
  isWildcard,
  TOKEN_FILE,
  TOKEN_FOLDER,
  type Account,
  type Grant,
  type PodSettings,
  type Recipe,
} from './recipe.js';

function objectsOf(account: Account, settings: PodSettings): object[] {
  const { image, audience, env, annotations, labels } = settings;
  const metadata = {
    name: isWildcard(account) ? 'example' : account.name,
    namespace: account.namespace,
  };
  const container = {
    name: 'app',
    image,
    command: ['sleep', '3600'],
    env: Object.entries({ TOKEN: TOKEN_FILE, ...env }).map(([name, value]) => ({ name, value })),
    volumeMounts: [{ name: 'cloud', mountPath: TOKEN_FOLDER, readOnly: true }],
  };
  const serviceAccountToken = { path: 'token', audience, expirationSeconds: 3600 };
  return [
    { apiVersion: 'v1', kind: 'ServiceAccount', metadata: { ...metadata, annotations } },
    {
      apiVersion: 'v1',
      kind: 'Pod',
      metadata: { ...metadata, labels },
      spec: {
        serviceAccountName: metadata.name,
        containers: [container],
        volumes: [{ name: 'cloud', projected: { sources: [{ serviceAccountToken }] } }],
      },
    },
  ];
}

/** `blanks` are the values that only the verifier knows. The manifests have each as `${NAME}`. */
export function podManifests(recipe: Recipe, grant: Grant): { text: string; blanks: string[] } {
  const pods = grant.accounts.map((account) => [account, recipe.pod(grant, account)] as const);
  const yaml = pods
    .flatMap(([account, settings]) => objectsOf(account, settings))
    .map((object) => dump(object, { lineWidth: -1, skipInvalid: true }))
    .join('---\n');
  const webhook = pods.some(([, { annotations }]) => annotations)
    ? "# With the cloud's webhook, the annotations and labels are enough: it adds the variables and the volume.\n"
    : '';
  return { text: webhook + yaml.trimEnd(), blanks: [...new Set(yaml.match(/\$\{\w+\}/g))] };
}
