// A tenant that takes all it can for a while, each time that it gets SIGUSR2. It prints a dot for
// each answer and for each megabyte of a list, and ends the line when it is at rest.
import { once } from 'node:events';
import { json } from 'node:stream/consumers';
import type { SecureContext } from 'node:tls';
import { API, Universe } from '../../e2e/support/universe.js';
import { applyRequest, identityOf, twoKeys } from '../data.js';
import { throughput } from '../measure.js';
import { contextFor, encodeRequest, Wire, type Identity } from '../wire.js';

export interface Abuse {
  kind: 'list' | 'flood';
  port: number;
  seconds: number;
  /** The member that lists, and its universe. */
  identity: Identity;
  universe: string;
}

const LISTERS = 4;
const WRITERS = 32;
const HANDSHAKERS = 4;
const CHAINS_IN_STOCK = 100;

const { kind, port, seconds, identity, universe } = (await json(process.stdin)) as Abuse;
const tasks: (() => Promise<unknown>)[] = [];
let restock = (): void => undefined;
if (kind === 'list') {
  let bytes = 0;
  for (let index = 0; index < LISTERS; index++) {
    const wire = await Wire.open(port, contextFor(identity));

    wire.socket.on('data', (chunk: string) => {
      for (bytes += chunk.length; bytes >= 1e6; bytes -= 1e6) process.stdout.write('.');
    });
    tasks.push(() => wire.send(encodeRequest('GET', `/${universe}${API}/discoveryendpoints`)));
  }
} else {
  const [own, keys] = [new Universe(), twoKeys()];
  for (let index = 0; index < WRITERS; index++) {
    const member = own.member(`writer-${index}`);
    const [wire, request] = [
      await Wire.open(port, contextFor(identityOf(member))),
      applyRequest(member, 'default', keys),
    ];
    tasks.push(() => wire.send(request, 429));
  }
  // Made at rest, since making one would hold up wrk, and the server would be left without readers.
  const stock: SecureContext[] = [];
  const make = (): SecureContext => contextFor(identityOf(own.member()));
  restock = () => {
    while (stock.length < CHAINS_IN_STOCK) stock.push(make());
  };
  const newChain = async (): Promise<void> => {
    const wire = await Wire.open(port, stock.pop() ?? make());
    await wire.send(encodeRequest('GET', `/${own.id}/version`), 429);
    wire.close();
  };
  tasks.push(...Array.from({ length: HANDSHAKERS }, () => newChain));
}
const counted = tasks.map((task) => () => task().then(() => process.stdout.write('.')));
for (;;) {
  restock();
  const go = once(process, 'SIGUSR2');
  process.stdout.write('\n');
  await go;
  await throughput(seconds, counted);
}
