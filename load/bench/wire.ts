import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { connect as connectSecurely } from 'node:tls';
import { indexes } from '../lists.js';

/*
 * The load generator for every peer that it can speak to. It writes bytes that were built
 * beforehand, and only finds where each answer ends, so that it takes little of the cores that it
 * shares with the server. Answers are read after the clock stops.
 */

/** Whether the bytes hold a whole answer. */
type Framing = (bytes: Buffer) => boolean;

export interface Timed<Answer> {
  readonly seconds: number;
  readonly latenciesMs: number[];
  readonly answers: Answer[];
}

/** Each lane takes the next request as soon as it has its answer. */
export async function timeLanes<Request, Answer>(
  lanes: readonly ((request: Request) => Promise<Answer>)[],
  requests: readonly Request[],
): Promise<Timed<Answer>> {
  const answers: Answer[] = [];
  const latenciesMs: number[] = [];
  const startMs = performance.now();
  let next = 0;
  const running = lanes.map(async (send) => {
    for (let index; (index = next++) < requests.length;) {
      const sentMs = performance.now();
      answers[index] = await send(requests[index]);
      latenciesMs.push(performance.now() - sentMs);
    }
  });
  await Promise.all(running);
  return { seconds: (performance.now() - startMs) / 1000, latenciesMs, answers };
}

function laneOn(socket: Socket, isWhole: Framing): (request: Buffer) => Promise<Buffer> {
  let received: Buffer | undefined;
  let waiting: { resolve: (answer: Buffer) => void; reject: (error: Error) => void } | undefined;
  socket.on('data', (bytes: Buffer) => {
    received = received ? Buffer.concat([received, bytes]) : bytes;
    if (isWhole(received)) waiting?.resolve(received);
  });
  socket.on('error', (error) => waiting?.reject(error));
  socket.on('close', () => waiting?.reject(new Error('The server closed a connection.')));
  return (request) =>
    new Promise((resolve, reject) => {
      received = undefined;
      waiting = { resolve, reject };
      socket.write(request);
    });
}

/** The connections go to the ports in turn. */
export async function exchange(
  ports: readonly number[],
  requests: readonly Buffer[],
  connections: number,
  isWhole: Framing,
  ca?: Buffer,
): Promise<Timed<Buffer>> {
  const sockets = indexes(connections).map((index) => {
    const address = { host: '127.0.0.1', port: ports[index % ports.length] };
    return (ca ? connectSecurely({ ...address, ca }) : connect(address)).setNoDelay();
  });
  try {
    await Promise.all(sockets.map((socket) => once(socket, ca ? 'secureConnect' : 'connect')));
    const lanes = sockets.map((socket) => laneOn(socket, isWhole));
    return await timeLanes(lanes, requests);
  } finally {
    for (const socket of sockets) socket.destroy();
  }
}
