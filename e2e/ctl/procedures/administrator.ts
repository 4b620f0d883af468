// What an administrator who knows of no leak, a CI job and the publisher pod go on doing.
import { kubectlWith } from '../../support/kubectl.js';
import { Process, waitFor } from '../../support/processes.js';

const OBJECT = ['discoveryendpoint', 'my-cluster'];
const SERVER_SIDE = ['apply', '--server-side'];
const FORCED = [...SERVER_SIDE, '--force-conflicts'];

export class Administrator {
  kubectl = kubectlWith('');
  /** The endpoint as it was once saved to a file. */
  saved = '';

  /** @param world Gives the kubeconfigs, the policy's manifest and the cluster as they are now. */
  constructor(readonly world) {}

  run(kubeconfig, args, input?) {
    return this.kubectl.attempt([...args, '--kubeconfig', kubeconfig], { input });
  }

  send(kubeconfig, verb, input) {
    return this.run(kubeconfig, [...verb, '-f', '-'], input);
  }

  applyPolicy(verb = SERVER_SIDE) {
    return this.send(this.world.ownerKubeconfig, verb, JSON.stringify(this.world.manifest));
  }

  /** The pod's first round ends with a line on one of its outputs. */
  async publish(kubeconfig, ...flags) {
    const [program, main] = this.world.ctl;
    const from = ['--from-cluster', this.world.cluster.kubeconfig];
    const pod = new Process(program, [
      main,
      'publish',
      '--kubeconfig',
      kubeconfig,
      ...from,
      ...flags,
    ]);
    const isDone = () => !pod.alive || pod.stdout !== '' || pod.stderr.includes('will try again');
    await waitFor('a round of the publisher', isDone);
    const { stdout, stderr } = await pod.kill();
    return { code: stdout ? 0 : 1, stderr };
  }

  async act({ pick }) {
    const [which, kubeconfig] = pick(this.world.memberKubeconfigs());
    const roundTrip = (verb) => async () => {
      const { stdout } = await this.run(kubeconfig, ['get', ...OBJECT, '-o', 'yaml']);
      this.saved ||= stdout;
      return this.send(kubeconfig, verb, stdout);
    };
    const addresses = JSON.stringify({
      apiVersion: 'discovery.kops.k8s.io/v1alpha1',
      kind: 'DiscoveryEndpoint',
      metadata: { name: 'my-cluster' },
      spec: { addresses: ['10.0.0.7'] },
    });
    const [what, action] = pick(
      Object.entries({
        'get | apply --server-side': roundTrip(SERVER_SIDE),
        'get | apply --force-conflicts': roundTrip(FORCED),
        'get | apply': roundTrip(['apply']),
        'get | replace': roundTrip(['replace']),
        'applies a saved copy': () => this.send(kubeconfig, FORCED, this.saved),
        'applies its addresses': () => this.send(kubeconfig, FORCED, addresses),
        'applies the policy': () => this.applyPolicy(),
        'forces the policy': () => this.applyPolicy(FORCED),
        'applies the policy client-side': () => this.applyPolicy(['apply']),
        'runs the pod': () => this.publish(kubeconfig, '--every', '1h'),
        'runs the pod again': () => this.publish(kubeconfig, '--every', '1h'),
        'publish --add': () => this.publish(kubeconfig, '--add'),
      }),
    );
    const { code, stderr } = await action();
    return `${what}, with the ${which} kubeconfig: ${code} ${stderr.trim().slice(0, 200)}`;
  }
}
