// The baselines for storage: the etcd3 package, used in the ordinary way.
import { randomUUID } from 'node:crypto';
import { json } from 'node:stream/consumers';
import { Etcd3 } from 'etcd3';
import { clock, throughput } from '../measure.js';

export type Task = { hosts: string[] } & (
  | { task: 'swap'; value: string; concurrency: number; seconds: number }
  | { task: 'range'; prefix: string; expected: number }
  | { task: 'watch'; key: string }
);

const settings = (await json(process.stdin)) as Task;
const client = new Etcd3({
  hosts: settings.hosts,
  grpcOptions: { 'grpc.max_receive_message_length': -1 },
});
await client.get('connect');

if (settings.task === 'swap') {
  const tasks = Array.from({ length: settings.concurrency }, () => {
    const key = `/plain/${randomUUID()}`;
    let revision = 0;
    return async () => {
      const { succeeded, header } = await client
        .if(key, 'Mod', '==', revision)
        .then(client.put(key).value(settings.value))
        .commit();
      if (!succeeded) throw new Error('a swap failed');
      revision = Number(header.revision);
    };
  });
  await throughput(2, tasks);
  console.log(await throughput(settings.seconds, tasks));
  client.close();
} else if (settings.task === 'range') {
  const start = clock();
  const range_end = Buffer.from(`${settings.prefix}0`);
  let count = 0;
  for (let key = Buffer.from(`${settings.prefix}/`), more = true; more;) {
    const page = await client.kv.range({ key, range_end, limit: 2000 });
    count += page.kvs.length;
    more = page.more;
    key = Buffer.concat([page.kvs.at(-1)?.key ?? key, Buffer.from([0])]);
  }
  if (count !== settings.expected) throw new Error(`read ${count} keys`);
  console.log((clock() - start) / 1000);
  client.close();
} else {
  const watcher = await client.watch().key(settings.key).create();
  watcher.on('put', () => console.log(clock()));
  console.log('ready');
}
