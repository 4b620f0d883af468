// Runs rendered containers as processes: names, ports and mounts become loopback and folders.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { freePort, Process, ROOT, tempDir, TOOLS } from '../support/processes.js';
import { podOf } from './schemas.js';

export class Namespace {
  /** What the cluster's DNS and Services would resolve. */
  addresses = new Map();
  /** The folder of each claim. */
  claims = {};

  constructor(readonly objects) {}

  #named(kind, name) {
    return this.objects.find((object) => object.kind === kind && object.metadata.name === name);
  }

  /** The pods of a workload. The Services that select them lead to the first. */
  async podsOf(workload) {
    const { metadata, spec } = workload;
    const pods = [];
    for (let index = 0; index < (spec.replicas ?? 1); index++) {
      const pod = { name: `${metadata.name}-${index}`, spec: podOf(workload), ports: {} };
      for (const { name, containerPort } of pod.spec.containers[0].ports ?? [])
        pod.ports[name] = pod.ports[containerPort] = await freePort();
      pods.push(pod);
    }
    for (const service of this.objects.filter(({ kind }) => kind === 'Service')) {
      const { selector, ports } = service.spec;
      if (
        !Object.entries(selector).every(
          ([key, value]) => spec.template?.metadata.labels[key] === value,
        )
      )
        continue;
      for (const { port, targetPort = port } of ports) {
        const address = `${service.metadata.name}.ns.svc:${port}`;
        this.addresses.set(address, pods[0].ports[targetPort]);
        if (spec.serviceName === service.metadata.name)
          for (const pod of pods)
            this.addresses.set(`${pod.name}.${address}`, pod.ports[targetPort]);
      }
    }
    return pods;
  }

  #valueOf(
    pod,
    { value, valueFrom: { fieldRef, configMapKeyRef: map, secretKeyRef: secret } = {} },
  ) {
    if (map) return this.#named('ConfigMap', map.name)?.data[map.key];
    if (secret) return atob(this.#named('Secret', secret.name)?.data[secret.key] ?? '');
    return value ?? { 'metadata.name': pod.name }[fieldRef.fieldPath];
  }

  #folderOf({ secret, persistentVolumeClaim: claim } = {}) {
    if (claim) return (this.claims[claim.claimName] ??= tempDir());
    const folder = join(tempDir(), 'volume');
    mkdirSync(folder);
    for (const [file, data] of Object.entries(
      secret ? this.#named('Secret', secret.secretName).data : {},
    ))
      writeFileSync(join(folder, file), Buffer.from(data, 'base64'));
    return folder;
  }

  /** Starts a pod's container, or as kubectl exec does, another command in it. */
  launch(pod, instead = undefined, input = undefined) {
    const {
      command = ['discovery-server'],
      args,
      env = [],
      volumeMounts = [],
    } = pod.spec.containers[0];
    const variables = Object.fromEntries(
      env.map((each) => [each.name, this.#valueOf(pod, each) ?? '']),
    );
    pod.folders ??= volumeMounts.map(({ name, mountPath }) => [
      mountPath,
      this.#folderOf(pod.spec.volumes.find((each) => each.name === name)),
    ]);
    const localize = (text) =>
      text
        .replace(/\$\((\w+)\)/g, (whole, variable) => variables[variable] ?? whole)
        .replace(
          /[\w.-]+\.svc:\d+/g,
          (address) =>
            `127.0.0.1:${this.addresses.get(address) ?? expect.fail(`nothing serves ${address}`)}`,
        )
        .replace(/(?:0\.0\.0\.0|(?<=listen=)):(\d+)/, (_, port) => `127.0.0.1:${pod.ports[port]}`)
        .replace(/(?<=^|=)\/.*/, (path) => {
          const [from, to] =
            pod.folders.find(([mount]) => `${path}/`.startsWith(`${mount}/`)) ?? [];
          return from ? to + path.slice(from.length) : path;
        });
    const environment = Object.fromEntries(
      Object.entries(variables).map(([key, value]) => [key, localize(value)]),
    );
    const [program, ...rest] = instead ?? [...command, ...args.map(localize)];
    const PATH = [join(ROOT, 'dist/bin'), TOOLS, process.env.PATH].join(':');
    return new Process(program, rest, { env: { ...environment, PATH }, input });
  }

  /** Starts pods, and waits until their probes pass. */
  async start(pods) {
    for (const pod of pods) pod.process = this.launch(pod);
    for (const { name, spec, ports, process } of pods) {
      const { readinessProbe, livenessProbe } = spec.containers[0];
      for (const {
        httpGet: { port, path },
      } of [readinessProbe, livenessProbe])
        await process.until(
          `${path} of ${name}`,
          async () => (await fetch(`http://127.0.0.1:${ports[port]}${path}`)).ok,
        );
    }
  }

  /** Runs a job or a hook to its end. */
  async complete(workload, instead = undefined, input = undefined) {
    return this.launch((await this.podsOf(workload))[0], instead, input).exited;
  }
}
