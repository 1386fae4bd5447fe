import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';

const COMMITS = /INSERT INTO \S*internd_(chunks|deletions)|COMMIT\0/;
const READY_FOR_QUERY = 'Z\0\0\0\x05';

/**
 * A way to PostgreSQL that can fail. `cut` is asked at each statement that may commit, and can
 * answer 'before' it reaches the server or 'after' the server has run it.
 */
export async function postgresProxy(storage) {
  const url = new URL(storage.url);
  const { port } = url;
  const sockets = new Set();
  const proxy = {
    cut: () => undefined,
    cuts: 0,
    isSilent: false,
    /** Asked for each piece from the node. It may answer how much gets through before the link goes silent. */
    silenceAfter: () => undefined,
    /** Ends a silence, and the connections that have lost bytes in it. */
    sever() {
      for (const socket of sockets) socket.destroy();
      proxy.isSilent = false;
    },
  };

  const server = createServer({ noDelay: true, allowHalfOpen: true }, (client) => {
    const database = connect({ port, host: '127.0.0.1', noDelay: true });
    const close = () => [client, database].forEach((socket) => socket.destroy());
    const closeUnlessSilent = () => proxy.isSilent || close();
    for (const socket of [client, database]) {
      sockets.add(socket.on('error', closeUnlessSilent).on('close', closeUnlessSilent));
    }
    // A machine that has gone silent does not answer a FIN either.
    client.on('end', closeUnlessSilent);
    let cut;
    client.on('data', (bytes) => {
      if (!cut && COMMITS.test(bytes.toString('latin1')) && (cut = proxy.cut())) proxy.cuts++;
      const passed = proxy.isSilent ? undefined : proxy.silenceAfter(bytes);
      if (passed !== undefined) database.write(bytes.subarray(0, passed));
      proxy.isSilent ||= passed !== undefined;
      if (cut === 'before') close();
      else if (!proxy.isSilent) database.write(bytes);
    });
    database.on('data', (bytes) => {
      if (cut && bytes.includes(READY_FOR_QUERY)) close();
      else if (!cut && !proxy.isSilent) client.write(bytes);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  url.port = server.address().port;
  return Object.assign(proxy, { storage: { kind: 'postgres', url: url.href } });
}
