// The settings of a kubeconfig that bear on whom a request reaches, and as whom.
import { z } from 'zod';

/** As in Go, null and the empty string both mean that a setting is absent. */
const text = z
  .string('must be a string: put it in quotes')
  .nullish()
  .transform((value) => value || undefined);

/** kubectl reads YAML 1.1, in which yes and on are true. */
const flag = z
  .union(
    [z.boolean(), z.stringbool({ truthy: ['y', 'yes', 'on'], falsy: ['n', 'no', 'off'] })],
    'must be true or false',
  )
  .nullish()
  .transform(Boolean);

const texts = z.array(z.string('must be a string: put it in quotes')).nullish();

const plugin = z.object({
  apiVersion: z.enum(['client.authentication.k8s.io/v1', 'client.authentication.k8s.io/v1beta1']),
  command: z.string().min(1),
  args: texts,
  env: z.array(z.object({ name: z.string().min(1), value: text })).nullish(),
  installHint: text,
  provideClusterInfo: flag,
  interactiveMode: z.enum(['Never', 'IfAvailable', 'Always']).nullish(),
});

export const SETTINGS = {
  context: z.object({ cluster: text, user: text, namespace: text }),
  cluster: z.object({
    server: text,
    'certificate-authority': text,
    'certificate-authority-data': text,
    'tls-server-name': text,
    'insecure-skip-tls-verify': flag,
    'proxy-url': text,
    extensions: z.array(z.object({ name: text, extension: z.unknown().optional() })).nullish(),
  }),
  user: z.object({
    'client-certificate': text,
    'client-certificate-data': text,
    'client-key': text,
    'client-key-data': text,
    token: text,
    tokenFile: text,
    username: text,
    password: text,
    as: text,
    'as-uid': text,
    'as-groups': texts,
    'as-user-extra': z.record(z.string(), z.array(z.string())).nullish(),
    exec: plugin.nullish(),
    'auth-provider': z
      .object({ name: text, config: z.object({ 'id-token': text }).nullish() })
      .nullish(),
  }),
};

export type ClusterSettings = z.infer<typeof SETTINGS.cluster>;
export type UserSettings = z.infer<typeof SETTINGS.user>;
export type PluginSettings = z.infer<typeof plugin>;
