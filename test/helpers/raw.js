import { once } from 'node:events';
import { connect } from 'node:net';
import { onTestFinished } from 'vitest';

/** A client that sends `text`, and then does nothing until it is told to. */
export async function rawClient(api, text) {
  const socket = connect(new URL(api.url).port, '127.0.0.1').on('error', () => {});
  onTestFinished(() => socket.destroy());
  await once(socket, 'connect');
  socket.write(text);
  return socket;
}

export const post = (path, declaredBytes, body, headers = '') =>
  `POST ${path} HTTP/1.1\r\nHost: localhost\r\nContent-Type: text/plain\r\n${headers}Content-Length: ${declaredBytes}\r\n\r\n${body}`;
